"""Stability proof, margins, step metrics, pole region and extrema of the error."""
