"""The result of `remap.run`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from flexbin.core.intervals import Band, band_of, describe, interval
from flexbin.core.validation import Array, choice, vector
from flexbin.errors import FlexbinError
from flexbin.shared.files import RATE_ITSELF, Export, Grid, PathName
from flexbin.shared.results import EventTable, Exportable, Outline
from flexbin.shared.units import Units
from remap.results.curves import Curves
from remap.results.gwpopulation_names import in_their_names


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Posterior(Exportable):
    """Equally weighted samples of a model's parameters. `remap.run` and `remap.load` make these.

    Attributes:
        samples: one array per model parameter. A mixture adds its last fraction, and those of the detections.
        log_likelihood: per sample; for the per-draw methods, the maximised objective.
        beta: the concentration's samples, for the flexible and unweighted methods; otherwise None.
        rate: the total intrinsic rate within the bounds, for the direct, nearest and Poisson methods. In several
            dimensions with a redshift, it is per Gpc³ at `settings["reference_redshift"]`, and per year if the
            injections carry the observing time; the summary gives the unit.
        distance: for the nearest method, each sample's Hellinger distance from its draw, √(1 − Σ √(P Q)). It is
            taken between the populations as detected and, for events with errors, as blurred.
        flags: for the per-draw methods, one word for every draw that was tried: "ok", "diverged",
            "unsettled", "failed" or "below threshold". The last two have no sample.
        draw_index: for the per-draw methods, the draw behind each sample.
    """

    samples: dict[str, Array]
    log_likelihood: Array
    beta: Array | None = None
    rate: Array | None = None
    distance: Array | None = None
    flags: Array | None = None
    draw_index: Array | None = None
    _curves: dict[str, Curves]  # by parameter; none for other people's draws in several
    _events: EventTable | None = None
    _evidence_noise: Array | None = None  # its distance from another model's is the Monte Carlo error of their ratio

    @property
    def model(self) -> str:
        """The model's name."""
        return self.settings["model"]

    @property
    def method(self) -> str:
        return self.settings["method"]

    @property
    def log_evidence(self) -> dict[str, float] | None:
        """{"value": ln Z, "error": its standard error}, from direct inference with `evidence=True`."""
        return self.diagnostics.get("log_evidence")

    def band(self, x: Any, level: float = 0.9, *, axis: str | None = None, part: str | None = None) -> Band:
        """The pointwise (low, median, high) of the model's density, interpolated from stored curves.

        Args:
            x: where.
            level: the probability between low and high.
            axis: in several dimensions, the parameter whose marginal is wanted. That of a comoving redshift is R(z),
                and the others are at the reference redshift; each is normalised over its bounds.
            part: of a mixture. Its density is multiplied by its fraction, so that the parts add up to the whole.
        """
        curves, points = curves_along(self, axis), vector("x", x)
        if part is not None and part not in curves.parts:
            raise FlexbinError(f"{self.model} has no part {part!r}. It has: {', '.join(curves.parts) or 'none'}.")
        model = curves.model if part is None else curves.parts[part]
        low, high = self.settings["bounds"][[*self._curves].index(curves.name)]
        inside = (points >= low) & (points <= high)
        return Band(*(np.interp(points, curves.x, line) * inside for line in band_of(model, level)))

    def summary(self) -> dict[str, Any]:
        """The main figures, ready for JSON. Intervals are at 90 %."""
        return {
            "model": self.model,
            "method": self.method,
            "samples": len(self),
            "parameters": {name: interval(values) for name, values in self.samples.items()},
            "log10_beta": None if self.beta is None else interval(np.log10(self.beta)),
            "total_rate": None if self.rate is None else interval(self.rate),
            **({} if self.distance is None else {"distance": interval(self.distance)}),
            "log_evidence": self.log_evidence,
            **self._standing(),
        }

    def save(self, path: PathName, *, overwrite: bool = False) -> None:
        """Write one HDF5 file, atomically."""
        from remap.results.posterior_file import save

        save(self, path, overwrite=overwrite)

    def export(self, path: PathName, format: str, *, overwrite: bool = False, names: str = "remap") -> None:
        """Write the result as "csv", "popsummary" or "arviz" (netCDF), or with "events" its `event_table` as CSV.

        docs/reference/formats.md gives the contents.
        With `names="gwpopulation"`, the parameters of ready-made factors are converted to that package's.
        """
        if choice("names", names, ("remap", "gwpopulation")) == "remap" or format == "events":
            return super().export(path, format, overwrite=overwrite)
        export = self._export()
        replace(export, columns=in_their_names(export.columns, self.settings)).write(path, format, overwrite)

    def _table(self) -> EventTable:
        if self._events is not None:
            return self._events
        if self.method == "direct":
            raise FlexbinError("This posterior was saved before events' tables were. Run it again to get one.")
        raise FlexbinError(
            f'The {self.method} method does not read the events, so it has no table of them. Use method "direct", or '
            "the reconstruction's own table."
        )

    def _export(self) -> Export:
        grids, chains = tuple(map(self._grid, self._curves.values())), self.diagnostics.get("walkers", 1)
        grid, marginals = (grids[0], ()) if len(grids) == 1 else (None, grids)
        records = self._records()
        return Export(self.model, columns_of(self), self.log_likelihood, chains, grid, records, marginals=marginals)

    def _grid(self, curves: Curves) -> Grid:
        itself = len(self._curves) == 1 and any(RATE_ITSELF in text for text in (*self.notes, *self.warnings))
        per_volume = itself or curves.quantity != "probability density"
        what = "The rate per comoving volume" if per_volume else "The probability density"
        if not per_volume and "comoving" in self.settings.get("scales", ()):
            what += f" at redshift {self.settings['reference_redshift']:g}"
        return Grid(
            curves.name,
            curves.x,
            curves.model,
            curves.index,
            "density",
            units=f"{curves.name}^-1",
            description=f"{what}, normalised over the bounds.",
            comoving=curves.name if per_volume else None,
        )

    def __len__(self) -> int:
        return self.log_likelihood.size

    def _outline(self) -> Outline:
        rows = {name: describe(interval(values)) for name, values in columns_of(self).items()}
        if self.rate is not None:
            units = units_of_posterior(self)
            at = "" if units.at_redshift is None else f" at z = {units.at_redshift:g}"
            rows["remap_total_rate" if "total_rate" in self.samples else "total_rate"] += units.words() + at
        if any((errors := self.diagnostics.get("monte_carlo_error", {})).values()):
            worst = sorted((name for name in errors if errors[name]), key=errors.get, reverse=True)
            rows["MC error"] = ", ".join(f"{errors[name]:.2f} σ in {name}" for name in worst[:3])
            rows["MC error"] += "; less in the rest" * (len(worst) > 3)
        if self.log_evidence is not None:
            rows["ln Z"] = "{value:.2f} ± {error:.2f}".format(**self.log_evidence)
        if self.diagnostics.get("monte_carlo_variance"):
            rows["MC variance"] = f"{float(format(self.diagnostics['monte_carlo_variance'], '.2g')):g} in ln L"
            if "max_variance" in self.diagnostics:
                rows["MC variance"] += f", capped at {self.diagnostics['max_variance']:g}"
        if "effective_draws" in self.diagnostics:
            rows["mean rests on"] = f"{self.diagnostics['effective_draws']:.0f} effective draws"
        rows["converged"] = "yes" if self.converged else "NO"
        title = f"Posterior of {self.model} ({self.method} method): {len(self):,} samples, seed {self.settings['seed']}"
        return Outline(f"{title}; medians and 90 % intervals", list(rows.items()))


def columns_of(posterior: Posterior) -> dict[str, Array]:
    """The parameters, then log10 β, the total rate and the distance where the method has them."""
    samples, log10_beta = posterior.samples, None if posterior.beta is None else np.log10(posterior.beta)
    extras = {"log10_beta": log10_beta, "total_rate": posterior.rate, "distance": posterior.distance}
    return samples | {f"remap_{k}" if k in samples else k: v for k, v in extras.items() if v is not None}


def stored_curves(posterior: Posterior) -> dict[str, Curves]:
    return posterior._curves


def stored_events(posterior: Posterior) -> EventTable | None:
    return posterior._events


def evidence_noise(posterior: Posterior) -> Array | None:
    return posterior._evidence_noise


def curves_along(posterior: Posterior, axis: str | None) -> Curves:
    if not (stored := posterior._curves):
        raise FlexbinError(
            "For other people's draws, a band exists in one dimension only. Use the samples or the corner plot."
        )
    if axis is None and len(stored) == 1:
        (axis,) = stored
    if axis is None or axis not in stored:
        raise FlexbinError(f"A band is along one parameter. Give axis= as one of: {', '.join(stored)}.")
    return stored[axis]


def units_of_posterior(posterior: Posterior) -> Units:
    """Other people's draws, and the files of earlier releases, do not tell the unit of time."""
    stored = dict(posterior.settings.get("units", {}))
    if (z := posterior.settings.get("reference_redshift")) is not None:
        redshift = stored.get("redshift") or "redshift"
        stored |= {"redshift": redshift, "held": {redshift: z}}
    return Units(**stored)
