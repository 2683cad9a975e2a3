"""Results indexed by name, and their display and export."""
