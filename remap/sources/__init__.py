"""Reconstructions made by any method, as draws that can be binned."""
