"""The frame of a command. It must stay free of NumPy."""

from flexbin.cli import frame
from flexbin.cli.axis_option import AXIS_FORM, parse_axes
from flexbin.cli.table_options import add_reading_options, reading_options
