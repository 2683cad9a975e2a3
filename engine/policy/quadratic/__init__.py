"""Linear-quadratic control."""
