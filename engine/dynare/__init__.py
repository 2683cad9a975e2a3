"""A reader for Dynare's .mod language."""
