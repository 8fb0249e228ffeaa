"""Text logs: rows and columns, or labelled values."""
