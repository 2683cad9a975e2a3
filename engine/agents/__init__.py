"""Agents who choose rules by their endorsements."""
