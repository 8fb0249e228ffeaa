"""The colours of all figures: Okabe and Ito's palette, which colour-blind readers can tell apart."""

MEASURED = "#0072b2"
MODEL = "#d55e00"
FAMILY = "#e69f00"
ACCENT = "#009e73"
GUIDE = "#555555"
