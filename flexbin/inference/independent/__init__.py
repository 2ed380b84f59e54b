"""The paper's prior: uniform edges, and an independent, uniform expected count in each bin."""

from flexbin.inference.independent.prior import set_up

__all__ = ["set_up"]
