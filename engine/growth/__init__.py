"""Balanced growth: the path, and the model in deviations from it."""
