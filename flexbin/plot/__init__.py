"""Plots of a reconstruction. Each returns its figure, and draws on `ax` if given one.

A plot over x shows the bulk of the events if the bounds would squeeze it into a sliver, unless `whole` is set.

`labels` replaces the axes' texts, by name: a parameter's, "probability_density", "rate_density" or "total_rate".
Matplotlib's mathematics works in them. A name that a figure lacks is passed over, so one mapping serves all.
"""

from flexbin.plot.joint import corner
from flexbin.plot.reconstruction import band, bin_count, edge_density, traces
from flexbin.plot.single_events import events

__all__ = ["band", "bin_count", "corner", "edge_density", "events", "traces"]
