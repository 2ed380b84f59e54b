"""From gravitational-wave release files to a catalogue in one parameter."""

from flexbin.readers.releases.preparation import prepare

__all__ = ["prepare"]
