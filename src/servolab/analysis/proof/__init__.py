"""What is proved for a whole family: stability, decay rate, damping and widening."""
