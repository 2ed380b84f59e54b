"""Axes, and the histograms and weights that lie on them."""
