"""From gravitational-wave release files to a catalogue."""

from flexbin.readers.releases.preparation import prepare

__all__ = ["prepare"]
