"""Every file format that flexbin reads or writes."""
