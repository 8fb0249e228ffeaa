"""Mending time stamps and readings. Every repair leaves a note."""
