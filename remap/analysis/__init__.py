"""`run`, `check` and `compare`."""
