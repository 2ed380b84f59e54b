"""The result of `remap.check`."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from flexbin.core.intervals import describe
from flexbin.core.validation import Array
from flexbin.shared.results import Outline, Shown

_WEAK = 0.6  # of the information. Errors as wide as the population leave a half.


class Counts(NamedTuple):
    """Along one axis, the arrays that a `Verdict` describes."""

    edges: Array
    observed: Array
    replicated: Array
    expected_observed: Array
    expected_replicated: Array


class PairExcess(NamedTuple):
    """`excess[i, j]` is in standard deviations, beyond what the two marginals explain, for quarters i and j."""

    names: tuple[str, str]
    edges: tuple[Array, Array]
    excess: Array


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Verdict(Shown):
    """The result of `remap.check`.

    Attributes:
        p_value: the share of replicate catalogues that depart from the model at least as much as the data.
        p_values: in several dimensions, one for each axis and for each pair, under keys such as "x" and "x,y". Each
            allows for all having been tried, and `p_value` is the least. Empty in one dimension.
        information: for each axis, the share of the variance of the true values' ranks that the data resolve: 1 for
            exact events, and a half for errors as wide as the population.
        log10_beta: {"median", "low", "high"} of the data's best β; None in several dimensions.
        expected_log10_beta: the same for the replicates: the range to expect if the model were true.
        parameters: intervals of the parameters that the replicates were drawn with.
        edges: of the cells in which events were counted.
        observed, replicated: (replicates, cells) counts, of the data's imputed values and of the replicates.
        expected_observed, expected_replicated: what the model expects of those counts; in one dimension, refitted
            to each.
        quantity: the name of x. In several dimensions the cells are along the axis with the least p-value.
    """

    p_value: float
    p_values: dict[str, float] = field(default_factory=dict)
    information: dict[str, float] = field(default_factory=dict)
    log10_beta: dict[str, float] | None
    expected_log10_beta: dict[str, float] | None
    parameters: dict[str, dict[str, float]]
    edges: Array
    observed: Array
    replicated: Array
    expected_observed: Array
    expected_replicated: Array
    quantity: str
    converged: bool
    settings: dict[str, Any]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _axes: dict[str, Counts] = field(default_factory=dict)
    _pairs: dict[str, PairExcess] = field(default_factory=dict)

    @property
    def fails_along(self) -> tuple[str, ...]:
        """The keys of `p_values` that are below 5 %, worst first."""
        return tuple(key for key in sorted(self.p_values, key=self.p_values.__getitem__) if self.p_values[key] < 0.05)

    @property
    def weak_along(self) -> tuple[str, ...]:
        """The axes that passed, but whose errors are so wide that this says little."""
        weak = (name for name, share in self.information.items() if share < _WEAK)
        return tuple(name for name in weak if self.p_values.get(name, self.p_value) >= 0.05)

    def summary(self) -> dict[str, Any]:
        """The main figures, ready for JSON."""
        names = ("p_value", "log10_beta", "expected_log10_beta", "parameters", "converged", "settings")
        texts = {"warnings": list(self.warnings), "notes": list(self.notes)}
        where: dict[str, Any] = (
            {"p_values": self.p_values, "fails_along": list(self.fails_along)} if self.p_values else {}
        )
        where |= {"information": self.information, "weak_along": list(self.weak_along)}
        return {"model": self.settings["model"], **{name: getattr(self, name) for name in names}, **where, **texts}

    def _outline(self) -> Outline:
        title = f"Check of {self.settings['model']}: {'rejected' if self.p_value < 0.05 else 'not rejected'} at 5 %"
        rows = [("p-value", f"{self.p_value:.3g}, from {len(self.replicated):,} replicates")]
        if self.log10_beta is not None and self.expected_log10_beta is not None:
            rows += [("log10 β of the data", describe(self.log10_beta))]
            rows += [("if the model holds", describe(self.expected_log10_beta))]
        if self.fails_along:
            title += f", along {'; '.join(self.fails_along)}"
        if self.weak_along:
            title += f"; little power along {', '.join(self.weak_along)}"
        rows += [(f"along {key}", f"{p:.3g}") for key, p in self.p_values.items()]
        return Outline(title, rows)


def panels_of(verdict: Verdict) -> tuple[dict[str, Counts], dict[str, PairExcess]]:
    """What was counted along each axis, and in each pair. Both are empty in one dimension."""
    return verdict._axes, verdict._pairs
