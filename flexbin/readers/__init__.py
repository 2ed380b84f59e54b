"""From users' files to a catalogue."""
