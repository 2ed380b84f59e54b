"""The ready-made models and factors."""
