"""The reconstruction, and what all results have in common."""

from flexbin.results.base import Exportable, Outline, Shown, read_records, write_records
from flexbin.results.fitted import events_of, histograms_of
from flexbin.results.joint_reconstruction import JointReconstruction
from flexbin.results.reconstruction import Reconstruction
from flexbin.results.reconstruction_file import load
