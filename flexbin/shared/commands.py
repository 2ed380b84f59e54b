"""The frame of a command. It must stay free of NumPy."""

from flexbin.cli import frame
from flexbin.cli.axis_option import AXIS_FORM, parse_axes

__all__ = ["AXIS_FORM", "frame", "parse_axes"]
