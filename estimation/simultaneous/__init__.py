"""Simultaneous equations: FIML and its least-squares starts."""
