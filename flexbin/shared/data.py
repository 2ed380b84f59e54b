"""Events, their selection and their likelihoods in cells."""

from flexbin.data.catalogue import Catalogue, as_catalogue
from flexbin.data.checked_events import CheckedEvents, check_events, has_volume_in_weights
from flexbin.data.event_masses import exact_values, interval_table, rounding_intervals, sample_masses, sample_nodes
from flexbin.data.exposure import Exposure
from flexbin.data.joint_checks import check_joint_events, joint_selected_by
from flexbin.data.joint_events import JointEvents, Points, across_boxes, detection_probability, is_quadrature
from flexbin.data.monte_carlo import CUSTOMARY_VARIANCE, cap_warnings, guard_for, noise_warnings, share_near_cap
from flexbin.data.noise import OnRandomPoints, noise_of
from flexbin.data.noise_advice import error_warnings, refusal
from flexbin.data.quadrature import quadrature, sobol
from flexbin.data.selection import DetectionTable, Injections
