"""Compiled kernels. They take plain arrays."""
