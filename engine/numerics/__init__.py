"""Solvers that know nothing of economics."""
