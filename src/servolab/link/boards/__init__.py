"""The cards that the proxy serves."""
