"""Published figures beside computed ones. `python -m benchmarks.replication` writes the table."""
