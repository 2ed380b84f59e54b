"""The `remap` command."""

from remap.cli.parser import main

__all__ = ["main"]
