"""What a result's rates are per. Summaries, exports and figures all ask here, and claim no more than is known."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from flexbin.data.catalogue import Catalogue, declared_units
from flexbin.data.checked_events import has_volume_in_weights

_TIMES = {"year": "year", "exposure": "unit of the selection's exposure", "span": "the span of the data"}


class Units(NamedTuple):
    """A marginal and a posterior keep this as `settings["units"]`, since they lack the catalogue that tells it.

    Attributes:
        declared: the units that the data gave for their parameters.
        time: "year" if the selection carries the observing time, "exposure" under any other, and "span" without one.
        redshift: the parameter along which the rate is per volume.
        in_weights: whether the injections' weights hold the volume, so that every rate is per volume.
        held: the parameters that are held at one value. The rate is a density in those too.
    """

    declared: Mapping[str, str] = {}
    time: str = "exposure"
    redshift: str | None = None
    in_weights: bool = False
    held: Mapping[str, float] = {}

    def holding(self, conditions: Mapping[str, Any]) -> "Units":
        """`conditions` are ranges, of which only the empty ones count."""
        return self._replace(held={**self.held, **{name: a for name, (a, b) in conditions.items() if a == b}})

    def per_volume(self, along: Collection[str] = ()) -> bool:
        return self.in_weights or self.redshift in (*along, *self.held)

    def densities(self, along: Collection[str] = ()) -> list[str]:
        """The parameters that a rate along these is per unit of."""
        return [name for name in (*along, *self.held) if name != self.redshift]

    @property
    def at_redshift(self) -> float | None:
        """Where a rate per volume is taken. Without a redshift, `prepare` refers it to zero."""
        return self.held.get(self.redshift) if self.redshift else 0 if self.in_weights else None

    @property
    def sums_redshift(self) -> bool:
        """Whether the total is the integral of R(z), which is not a rate of anything."""
        return self.in_weights and self.redshift is not None and self.redshift not in self.held

    def words(self, along: Collection[str] = ()) -> str:
        """Such as " per Gpc³ and year", to follow a number. Empty for a plain count."""
        if not (self.per_volume(along) or self.time == "year"):
            return ""
        per = [*["Gpc³"] * self.per_volume(along), _TIMES[self.time], *(f"unit of {n}" for n in self.densities(along))]
        return f" per {' and '.join(per)}" + ", integrated over redshift" * (self.sums_redshift and not along)


def catalogue_units(catalogue: Catalogue, comoving: str | None) -> Units:
    prepared = bool(catalogue.assumptions.get("injections"))
    timed = prepared or "analysis_time_yr" in catalogue.assumptions
    in_weights = prepared and has_volume_in_weights(catalogue)
    return Units(
        {name: unit for name, unit in zip(catalogue.parameters, declared_units(catalogue), strict=False) if unit},
        "span" if catalogue.selection is None else "year" if timed else "exposure",
        "redshift" if in_weights and "redshift" in catalogue.parameters else comoving,
        in_weights,
        {},
    )


def units_of(reconstruction: Any) -> Units:
    settings = reconstruction.settings
    if "units" in settings:
        return Units(**settings["units"])
    scale, held = settings["scale"], settings.get("conditions", {})
    scales = scale if isinstance(scale, Mapping) else {reconstruction.catalogue.name: scale}
    comoving = next((name for name in scales if scales[name] == "comoving"), None)
    if comoving is None and settings.get("cosmology"):  # a marginal that an earlier release stored
        comoving = next((other for other in held if other in ("redshift", "z")), "redshift")
    return catalogue_units(reconstruction.catalogue, comoving).holding(held)
