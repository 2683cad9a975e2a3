"""Balanced growth paths."""
