"""Identify a DC servo, design robust gains, prove them stable and run them in real time."""

__version__ = "0.1.0"
