"""What a rate is per."""

from flexbin.results.units import Units, catalogue_units, units_of

__all__ = ["Units", "catalogue_units", "units_of"]
