"""Linked heights: edges on a lattice, and Student-t steps between the logarithms of neighbouring heights."""

from flexbin.inference.linked.prior import set_up

__all__ = ["set_up"]
