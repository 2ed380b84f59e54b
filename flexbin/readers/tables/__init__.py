"""Tables in the forms that people keep them, read into named columns."""

from flexbin.readers.tables.sources import read_table
from flexbin.readers.tables.table import Table

__all__ = ["Table", "read_table"]
