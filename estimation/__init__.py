"""Estimation with exact gradients.

The names in `__all__` are the public interface. All submodules are private.
"""
