"""Scalar expression graphs: tracing, differentiation and vectorised evaluation."""
