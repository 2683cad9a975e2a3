"""Expectations that are learnt or adaptive, and tests of rationality."""
