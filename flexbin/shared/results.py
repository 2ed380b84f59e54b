"""The reconstruction, and what all results have in common."""

from flexbin.results.base import Exportable, Outline, Shown
from flexbin.results.joint_reconstruction import JointReconstruction, joint_events_of, joint_histograms_of
from flexbin.results.reconstruction import Reconstruction, events_of, histograms_of
from flexbin.results.reconstruction_file import load

__all__ = [
    "Exportable",
    "JointReconstruction",
    "Outline",
    "Reconstruction",
    "Shown",
    "events_of",
    "histograms_of",
    "joint_events_of",
    "joint_histograms_of",
    "load",
]
