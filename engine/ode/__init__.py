"""Continuous-time models: their explicit form, and their paths."""
