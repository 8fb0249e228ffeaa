"""Design for precision, speed and stability radius, after Aleksandrov."""
