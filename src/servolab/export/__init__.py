"""A controller for use elsewhere: as C, in standard form, or as a MAT file."""
