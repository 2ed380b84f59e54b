"""What a rate is per, and the units that data declare."""

from flexbin.core.units import common_unit
from flexbin.results.units import Units, catalogue_units, units_of
