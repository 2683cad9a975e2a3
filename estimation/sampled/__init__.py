"""Continuous-time models from discrete data."""
