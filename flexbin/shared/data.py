"""Events, their selection and their likelihoods in cells."""

from flexbin.data.catalogue import Catalogue
from flexbin.data.checked_events import CheckedEvents, check_events
from flexbin.data.event_masses import exact_values, interval_table, sample_masses, sample_nodes
from flexbin.data.exposure import Exposure
from flexbin.data.joint_checks import check_joint_events
from flexbin.data.joint_events import JointEvents, Points
from flexbin.data.selection import Injections

__all__ = [
    "Catalogue",
    "CheckedEvents",
    "Exposure",
    "Injections",
    "JointEvents",
    "Points",
    "check_events",
    "check_joint_events",
    "exact_values",
    "interval_table",
    "sample_masses",
    "sample_nodes",
]
