"""Parametric models: the built-in ones, users' own, and those from other packages."""
