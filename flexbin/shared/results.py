"""The reconstruction, and what all results have in common."""

from flexbin.results.base import Exportable, Outline, Shown, read_records, table_of, write_records
from flexbin.results.event_table import EventTable
from flexbin.results.fitted import events_of, histograms_of
from flexbin.results.joint_reconstruction import JointReconstruction
from flexbin.results.reconstruction import Reconstruction
from flexbin.results.reconstruction_file import load
from flexbin.results.reweighting import ByDraws, Populations, event_table, fewer
