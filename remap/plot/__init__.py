"""Plots of posteriors and verdicts. Each returns its figure.

Where several posteriors are accepted, they come as a list or as a mapping from their names in the legend.

`labels` is as in `flexbin.plot`. It also takes a model's parameters, "log10_beta" and "distance".
"""

from remap.plot.corners import corner
from remap.plot.goodness import beta, distance
from remap.plot.single_events import events
from remap.plot.summaries import band
from remap.plot.verdicts import residuals

__all__ = ["band", "beta", "corner", "distance", "events", "residuals"]
