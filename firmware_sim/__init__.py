"""The Arduino firmware, unchanged, in simavr against the simulated motor."""
