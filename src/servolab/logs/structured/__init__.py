"""Logs that have a structure of their own. Each reader gives a tree, and :mod:`tree` finds its tables."""
