"""The frame of a command. It must stay free of NumPy."""

from flexbin.cli import frame

__all__ = ["frame"]
