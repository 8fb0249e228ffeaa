"""Logs that have a structure of their own: MAT files, workbooks and JSON."""
