"""What the remaps and the check need to know of the fit's priors."""

from flexbin.inference.independent.defaults import default_max_count
from flexbin.inference.independent.induced import log_induced_density
from flexbin.inference.independent.short_chain import short_chain
