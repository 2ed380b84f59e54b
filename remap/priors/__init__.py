"""Priors, which map the unit cube to a model's parameters."""
