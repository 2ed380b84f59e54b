"""The reconstruction, its file and its warnings."""
