"""To the parameters that are kept: the assumed population over the sampling prior becomes a weight."""

from dataclasses import dataclass

import numpy as np

from flexbin.core.intervals import span
from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from flexbin.grid.cosmology import Cosmology
from flexbin.readers.releases.binaries import Campaign, Event
from flexbin.readers.releases.naming import listed
from flexbin.readers.releases.population import AssumedPopulation

_FEW_SAMPLES = 30
_FEW_INSIDE = 0.5
_MUCH_BEYOND = 0.1
_NEUTRON_STAR_LIMIT = 2.5


@dataclass(frozen=True, eq=False)
class WeightedValues:
    """The values that have any weight, and what `share` of all the values they are."""

    values: Array
    weights: Array
    share: float

    @classmethod
    def keeping_positive(cls, values: Array, weights: Array, before: Array | None = None) -> "WeightedValues":
        kept = weights > 0
        return cls(values[kept], weights[kept], float(np.average(kept, weights=before)))

    @property
    def effective_size(self) -> float:
        scaled = self.weights / self.weights.max()
        return float(scaled.sum() ** 2 / (scaled**2).sum())


def reduce_events(
    events: list[Event], kept: tuple[str, ...], population: AssumedPopulation, cosmology: Cosmology, *, volume: bool
) -> dict[str, WeightedValues]:
    """Each event's weights average 1 over all its samples."""
    reduced, weightless = {}, []
    for event in events:
        weights = population.factor(kept, event.samples, cosmology, volume=volume) / event.samples.prior
        if event.weights is not None:
            weights = weights * event.weights
        if weights.mean() > 0:
            values = event.samples.points(kept)
            reduced[event.name] = WeightedValues.keeping_positive(values, weights / weights.mean(), event.weights)
        else:
            weightless.append(event.name)
    if weightless:
        raise FlexbinError(
            f"No sample of {', '.join(weightless)} lies in the assumed population "
            f"({population.support(kept)}). Give {' '.join(f'--exclude {name}' for name in weightless)} "
            "(exclude= in Python), or widen the population with --population NAME=VALUE."
        )
    return reduced


def reduce_campaign(
    campaign: Campaign, kept: tuple[str, ...], population: AssumedPopulation, cosmology: Cosmology, *, volume: bool
) -> WeightedValues:
    """Σ weight · rate(value) is then the expected number of detections."""
    found = campaign.found
    weights = population.factor(kept, found, cosmology, volume=volume) / found.prior
    weights *= campaign.years / campaign.total_generated
    if not weights.any():
        raise FlexbinError(
            f"No found injection lies in the assumed population ({population.support(kept)}). "
            "Use injections of the same kind of binary, or change the population with --population."
        )
    return WeightedValues.keeping_positive(found.points(kept), weights)


def event_warnings(
    events: dict[str, WeightedValues], kept: tuple[str, ...], population: AssumedPopulation
) -> list[str]:
    warnings = []
    if edge := [f"{name} ({1 - e.share:.0%})" for name, e in events.items() if e.share < _FEW_INSIDE]:
        warnings.append(
            f"Most samples of {listed(edge)} lie outside the assumed population "
            f"({population.support(kept)}). Exclude such events, or widen the population."
        )
    sizes = {name: event.effective_size for name, event in events.items()}
    if thin := [f"{name} ({size:.0f})" for name, size in sizes.items() if size < _FEW_SAMPLES]:
        warnings.append(
            f"Reweighting leaves fewer than {_FEW_SAMPLES} effective samples of {listed(thin)}, whose noise "
            "can pass for structure. Give more samples, or a population nearer to those events."
        )
    return warnings


def coverage_warnings(
    campaign: Campaign,
    reach: Array,
    events: dict[str, WeightedValues],
    kept: tuple[str, ...],
    population: AssumedPopulation,
) -> list[str]:
    """Where there are no injections, the sum over them takes the sensitivity to be zero. `reach` is (d, 2)."""
    warnings = []
    for i, (parameter, (low, high)) in enumerate(zip(kept, reach, strict=True)):
        columns = {name: event.values.reshape(-1, len(kept))[:, i] for name, event in events.items()}
        shares = {name: np.average((x < low) | (x > high), weights=events[name].weights) for name, x in columns.items()}
        if beyond := [f"{name} ({share:.0%})" for name, share in shares.items() if share > _MUCH_BEYOND]:
            warnings.append(
                f"The injections reach from {span(low, high, 4)} in {parameter}, and part of {listed(beyond)} "
                "lies beyond. Fit within that range: the sensitivity outside it is unknown."
            )
    if "m_min" not in population.settings(kept):
        return warnings
    m1 = campaign.found.mass_1_source
    lightest, heaviest = (m1 * campaign.found.mass_ratio).min(), m1.max()
    if lightest > 1.1 * population.m_min + 0.2 * population.delta_m:
        warnings.append(
            f"No found injection has a mass below {lightest:.3g}, but the assumed population starts at "
            f"m_min = {population.m_min:g}. If none was drawn there, the rate will be too high: raise m_min."
        )
    if "mass_1_source" not in kept and heaviest < 0.95 * population.m_max:
        warnings.append(
            f"No found injection has a mass above {heaviest:.3g}, but the assumed population reaches "
            f"m_max = {population.m_max:g}. If none was drawn there, the rate will be too high: lower m_max."
        )
    if population.m_min < _NEUTRON_STAR_LIMIT and campaign.record["layout"] != "table":
        warnings.append(
            f"The assumed population has spins up to 1 at masses below {_NEUTRON_STAR_LIMIT:g}, where "
            "injected neutron stars may spin only to 0.4. The rate there would then be too high."
        )
    return warnings
