"""Axes and histograms."""

from flexbin.grid.axis import Axis, cell_of, end_heavy, end_spacings, running_total
from flexbin.grid.cosmology import as_cosmology
from flexbin.grid.domain import REFERENCE_REDSHIFT, Domain
from flexbin.grid.histograms import Histograms, evenly, upper_edges
from flexbin.grid.joint_histograms import JointHistograms
from flexbin.grid.smoothing import cell_weights

__all__ = [
    "REFERENCE_REDSHIFT",
    "Axis",
    "Domain",
    "Histograms",
    "JointHistograms",
    "as_cosmology",
    "cell_of",
    "cell_weights",
    "end_heavy",
    "end_spacings",
    "evenly",
    "running_total",
    "upper_edges",
]
