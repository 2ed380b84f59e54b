"""Every file format that remap reads or writes."""
