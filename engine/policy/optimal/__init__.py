"""Optimal rules and paths, by gradients through the solvers."""
