"""Sweeps of the parameters, and measures of sensitivity."""
