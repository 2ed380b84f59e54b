"""Tables in the forms that people keep them, read into named columns."""

from flexbin.tables.sources import read_table
from flexbin.tables.table import Table

__all__ = ["Table", "read_table"]
