"""Several parameters: one linked histogram for each, times terms that tie pairs of them together."""

from flexbin.inference.joint.prior import set_up

__all__ = ["set_up"]
