"""The Routh QP and the other design methods, behind one specification."""
