"""Root optimisation, after Chekhonadskikh."""
