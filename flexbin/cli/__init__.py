"""The `flexbin` command, and what it shares with `remap`."""
