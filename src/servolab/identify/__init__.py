"""From recordings to a motor: the fit, its intervals and the verdict on it."""
