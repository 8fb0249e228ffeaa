"""Plants, controllers, rigs and units, and their TOML files."""
