"""The result of `flexbin.fit`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from flexbin.core.convergence import FEWEST_DRAWS, mixing
from flexbin.core.intervals import Band, band_of, describe, interval, span
from flexbin.core.validation import MAX_BINS, MAX_GRID, Array, choice, vector, whole
from flexbin.data.checked_events import CheckedEvents
from flexbin.data.event_masses import sample_nodes
from flexbin.data.exposure import Exposure
from flexbin.grid.histograms import Histograms, evenly, watched
from flexbin.results.base import Outline
from flexbin.results.fitted import Fitted, worst_mixing
from flexbin.results.rate_grid import beside_steps, rate_grid
from flexbin.results.units import units_of
from flexbin.storage.export import Export, csv_draws


@dataclass(frozen=True, eq=False, repr=False)
class Reconstruction(Fitted[Histograms, CheckedEvents]):
    """Posterior draws of a flexible histogram. `flexbin.fit` and `flexbin.load` make these."""

    _exposure: Exposure

    @property
    def bounds(self) -> tuple[float, float]:
        return self._draws.axis.low, self._draws.axis.high

    @property
    def heights(self) -> str:
        """The prior: "independent" or "linked"."""
        return "independent" if self._draws.lattice is None else "linked"

    @property
    def n_bins(self) -> Array:
        """(draws,): each draw's number of bins K."""
        return self._draws.n_bins

    @property
    def total_rate(self) -> Array:
        """(draws,): the rate integrated over the bounds. Without selection it is a number of events."""
        return self._draws.total(self._draws.rates)

    def edges(self, draw: int) -> Array:
        """The K + 1 edges of one draw, bounds included."""
        return np.append(self._draws.lower[self._bins_of(draw)], self.bounds[1])

    def weights(self, draw: int) -> Array:
        """The share of the intrinsic population in each of one draw's K bins."""
        rates = self._draws.rates[self._bins_of(draw)]
        return rates / rates.sum()

    def rate(self, x: Any) -> Array:
        """(draws, len(x)): the intrinsic rate density dR/dx, zero outside the bounds. On a comoving axis, R(z)."""
        return self._draws.rate(vector("x", x))

    def pdf(self, x: Any) -> Array:
        """(draws, len(x)): the intrinsic probability density, normalised over the bounds."""
        return self._draws.pdf(vector("x", x))

    def band(self, x: Any, quantity: str = "pdf", level: float = 0.9) -> Band:
        """The pointwise (low, median, high) of the "pdf" or the "rate"."""
        evaluate = getattr(self, choice("quantity", quantity, ("pdf", "rate")))
        points = vector("x", x)
        pieces = np.array_split(points, 1 + points.size * len(self) // 5_000_000)
        return Band(*np.concatenate([band_of(evaluate(piece), level) for piece in pieces], axis=1))

    def bin_count_posterior(self) -> dict[int, float]:
        """The probability of each number of bins that occurs."""
        counts, frequency = np.unique(self.n_bins, return_counts=True)
        return dict(zip(counts.tolist(), (frequency / len(self)).tolist(), strict=True))

    def edge_positions(self, n_bins: int | None = None) -> Array:
        """The interior edges of all draws, pooled; or (draws with `n_bins` bins, n_bins − 1) of them."""
        interior = self._draws.lower > self.bounds[0]
        if n_bins is None:
            return self._draws.lower[interior]
        n_bins = whole("n_bins", n_bins, 1, MAX_BINS)
        chosen = self.n_bins == n_bins
        return self._draws.lower[interior & np.repeat(chosen, self.n_bins)].reshape(chosen.sum(), n_bins - 1)

    def edge_density(self, cells: int = 200) -> tuple[Array, Array]:
        """(cell edges, expected number of interior edges per unit x in each cell)."""
        grid = self._draws.axis.grid(whole("cells", cells, 1, MAX_GRID))
        return grid, edge_density_on(self, grid)

    def summary(self) -> dict[str, Any]:
        """The main figures, ready for JSON. Intervals are at 90 %."""
        return {
            "n_events": self.catalogue.n_events,
            "draws": len(self),
            "bounds": list(self.bounds),
            "n_bins": interval(self.n_bins),
            "total_rate": interval(self.total_rate),
            "kept_draws": self._kept_draws(),
            **self._standing(),
        }

    @property
    def _events(self) -> CheckedEvents:
        return CheckedEvents(self.catalogue, self._draws.axis, self._exposure, (), ())

    def _export(self) -> Export:
        draws, name = self._draws, self.catalogue.name
        x = sample_nodes(self.catalogue, draws.axis, 512 if len(self) <= 50_000 else 64)
        if draws.lattice is not None and len(self) * draws.lattice.size <= 10_000_000:
            x = np.union1d(x, beside_steps(draws.lattice))
        of_joint = "conditions" in self.settings
        index = evenly(len(self), csv_draws(self.n_bins.mean()) if of_joint else len(self))
        listed = draws.take(index)
        table = {
            "draw": np.repeat(index, listed.n_bins),
            f"{name}_lower": listed.lower,
            f"{name}_upper": listed.upper,
            "weight": listed.shares(listed.rates),
            "rate": listed.rates,
        }
        linked = {} if draws.scales is None else {"step_scale": draws.scales}
        held = self.settings.get("conditions", {})
        return Export(
            "flexible histogram",
            {"n_bins": self.n_bins, "total_rate": self.total_rate, **linked},
            self.log_likelihood,
            self.diagnostics["walkers"],
            rate_grid([name], x, self.rate(x), np.arange(len(self)), units_of(self), held),
            self._records() | {"kept_draws": self._kept_draws()},
            table,
            (self._probes(), self.pdf(self._probes())),
        )

    def _probes(self) -> Array:
        """Where the density was watched. Some files have that only in the diagnostics' names."""
        named = [name.removeprefix("density at ") for name in self.diagnostics["r_hat"] if "density at " in name]
        return np.array(self.diagnostics.get("probes", named), dtype=float)

    def _kept_draws(self) -> dict[str, Any] | None:
        """If the run was judged on more draws than were asked for: how many, and the figures of these alone."""
        walkers = self.diagnostics["walkers"]
        judged = -(-max(len(self), FEWEST_DRAWS) // walkers) * walkers
        if judged == len(self):
            return None
        if len(self) < 4 * walkers:  # each half of a chain needs a variance
            return {"judged": judged, "r_hat": None, "ess": None}
        return {"judged": judged, **mixing(watched(self._draws, self._probes()), walkers)}

    def _bins_of(self, draw: int) -> slice:
        index = range(len(self))[draw]
        return slice(*self._draws.starts[index : index + 2])

    def _outline(self) -> Outline:
        rows = {
            "bounds": f"{span(self.bounds[0], self.bounds[1])} ({self.settings['scale']} scale)",
            "bins": f"{describe(interval(self.n_bins))}  (median and 90 % interval)",
            "heights": self.heights,
            "total rate": describe(interval(self.total_rate)) + units_of(self).words(),
            **dict(self._noise()),
            "converged": self._convergence(),
        }
        if kept := self._kept_draws():
            alone = "too few for an R-hat" if kept["r_hat"] is None else worst_mixing(kept)
            rows["kept draws"] = f"{len(self):,} of the {kept['judged']:,} judged (by themselves: {alone})"
        return Outline(self._title(self.catalogue.name), list(rows.items()))


def edge_density_on(reconstruction: Reconstruction, grid: Array) -> Array:
    return np.histogram(reconstruction.edge_positions(), grid)[0] / (len(reconstruction) * np.diff(grid))
