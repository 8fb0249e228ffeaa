"""Anybody's log in, servolab's runs out."""
