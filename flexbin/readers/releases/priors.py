"""The sampling priors of parameter estimation, as densities in (m1_source, q, z) up to a constant."""

from dataclasses import dataclass

from flexbin.core.validation import Array
from flexbin.grid.cosmology import Cosmology
from flexbin.readers.releases.binaries import RELEASED

DISTANCE_PRIORS = ("euclidean", "source-frame", "comoving-volume", "uniform")
MASS_PRIORS = ("detector-components", "source-components", "detector-chirp-mass")
_POWERS = {"euclidean": 2.0, "uniform": 0.0}


@dataclass(frozen=True)
class DistancePrior:
    """d_L to a `power`, or uniform in the comoving volume (and source time) of a `universe`."""

    name: str
    power: float | None = None
    universe: Cosmology | None = None

    @classmethod
    def called(cls, name: str) -> "DistancePrior":
        return cls(name, _POWERS[name]) if name in _POWERS else cls(name, universe=RELEASED)

    @classmethod
    def power_law(cls, power: float) -> "DistancePrior":
        names = {value: name for name, value in _POWERS.items()}
        return cls(names.get(power, f"d_L^{power:g}"), power)

    def density(self, z: Array) -> Array:
        """In the releases' own redshift. The prior's own cosmology only fixes its shape in d_L."""
        distance = RELEASED.distance(z)
        if self.universe is None:
            per_distance = distance**self.power
        else:
            own = self.universe.redshift(distance)
            per_distance = self.universe.volume_slope(own) / self.universe.distance_slope(own)
            if self.name == "source-frame":
                per_distance /= 1 + own
        return per_distance * RELEASED.distance_slope(z)


def mass_density(name: str, m1: Array, q: Array, z: Array) -> Array:
    """The Jacobian from the pair of masses that the prior is flat in, to (m1_source, q)."""
    if name == "detector-components":
        return m1 * (1 + z) ** 2
    if name == "source-components":
        return m1
    return (1 + z) * chirp_fraction(q)


def chirp_fraction(q: Array) -> Array:
    """The chirp mass over the primary mass."""
    return q**0.6 / (1 + q) ** 0.2
