"""Axes and histograms."""

from flexbin.grid.axis import Axis, cell_of, end_heavy, end_spacings, running_total
from flexbin.grid.cosmology import as_cosmology
from flexbin.grid.domain import REFERENCE_REDSHIFT, Domain
from flexbin.grid.histograms import Histograms, evenly, upper_edges
from flexbin.grid.joint_histograms import JointHistograms
from flexbin.grid.smoothing import cell_weights
from flexbin.grid.sums import sums_between
