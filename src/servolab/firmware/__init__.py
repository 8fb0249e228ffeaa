"""The Arduino sketches: `board/` is common to `device/`, which serves a host, and `standalone/`."""
