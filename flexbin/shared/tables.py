"""The reader of tables, in every format. It loads pandas, so import it where it is needed."""

from flexbin.readers.tables.sources import is_path, read_table
from flexbin.readers.tables.table import Table, listing
