"""What `run`, `check` and `compare` return."""
