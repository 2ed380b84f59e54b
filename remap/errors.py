"""The error that rules one model out, and lets a comparison go on with the others."""

from flexbin.errors import FlexbinError


class NoSupportError(FlexbinError):
    """No parameters within the priors give the data a non-zero likelihood."""
