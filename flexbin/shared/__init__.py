"""All that `remap` may use of flexbin, beside `flexbin.errors` and `flexbin.core`. None of it is public.

There is one module to a subject, so that `remap --help` loads no NumPy, and a remap no matplotlib.
"""
