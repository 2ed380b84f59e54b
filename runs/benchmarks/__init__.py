"""Times and memory. Only these scripts use names that are not public, to time a kernel."""
