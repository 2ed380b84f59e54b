"""Models from SciPy and gwpopulation, recognised by their interface so that neither is imported."""
