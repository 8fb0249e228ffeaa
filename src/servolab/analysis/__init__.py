"""Stability proof, margins, step figures, pole region and extrema of the error."""
