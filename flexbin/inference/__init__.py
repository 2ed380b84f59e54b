"""Reversible-jump sampling: the Eryn driver, and one folder for each prior."""
