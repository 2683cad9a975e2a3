"""Continuation, stability maps and limit cycles."""
