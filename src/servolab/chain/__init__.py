"""The links joined: tuning a rig from start to end, and the report of it."""
