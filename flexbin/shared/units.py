"""What a rate is per."""

from flexbin.results.units import Units, catalogue_units, units_of
