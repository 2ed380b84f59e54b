"""The result of `flexbin.fit` for several parameters."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from flexbin.core.intervals import describe, interval, span
from flexbin.core.labelled import in_order_of, leading
from flexbin.core.validation import MAX_ELEMENTS, Array, limits, seed_or_random, vector, whole
from flexbin.data.joint_events import JointEvents
from flexbin.data.parameters import points as checked_points
from flexbin.errors import FlexbinError
from flexbin.grid.domain import REFERENCE_REDSHIFT
from flexbin.grid.joint_histograms import JointHistograms
from flexbin.grid.joint_sampling import sample
from flexbin.results.base import Outline
from flexbin.results.fitted import Fitted
from flexbin.results.joint_export import export_of
from flexbin.results.marginal import marginal_of
from flexbin.results.reconstruction import Reconstruction
from flexbin.results.units import units_of
from flexbin.storage.export import Export


class ByPair(dict[tuple[str, str], float]):
    """By pair of names, in either order."""

    def __missing__(self, pair: Any) -> float:
        if isinstance(pair, tuple) and pair[::-1] in self:
            return self[pair[::-1]]  # type: ignore[index]
        raise KeyError(f"{pair!r} is not a pair of the parameters. Choose from: {', '.join(map(repr, self))}")


class JointReconstruction(Fitted[JointHistograms, JointEvents]):
    """Posterior draws of a rate in two to five parameters. `flexbin.fit` and `flexbin.load` make these.

    With a comoving axis, a rate density is per Gpc³ and per unit of source time, and not per unit of redshift.
    Totals, marginals, densities and samples are then of all the sources in the volume within the bounds.
    """

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """(low, high), by name."""
        return {
            name: (axis.low, axis.high) for name, axis in zip(self.parameters, self._draws.domain.axes, strict=True)
        }

    @property
    def n_bins(self) -> dict[str, Array]:
        """By name, (draws,): the number of bins along that axis."""
        return {name: factor.n_bins for name, factor in zip(self.parameters, self._draws.factors, strict=True)}

    @property
    def total_rate(self) -> Array:
        """(draws,): the rate integrated over the bounds. Without selection it is a number of events."""
        return self._draws.total_rate

    @property
    def monte_carlo_variance(self) -> Array:
        """(draws,): the variance of ln L that the finite samples and injections cause."""
        return self._draws.variance

    @property
    def dependence(self) -> Mapping[tuple[str, str], float]:
        """`dependence["x", "y"]` is the probability that the two are dependent, given the rest. Its prior is ½."""
        names, shares = self.parameters, self._draws.dependent.mean(axis=0).tolist()
        return ByPair({(names[a], names[b]): p for (a, b), p in zip(self._draws.domain.pairs, shares, strict=True)})

    def rate(self, points: Any) -> Array:
        """(draws, n): the intrinsic rate density at (n, parameters) points, or at a table's rows. Zero outside."""
        return self._draws.rate(self._points(points))

    def pdf(self, points: Any) -> Array:
        """(draws, n): the intrinsic probability density, normalised over the bounds."""
        domain, points = self._draws.domain, self._points(points)
        density = self._draws.rate(points)
        density *= domain.volume(np.clip(points, *domain.bounds.T))
        density /= self.total_rate[:, None]
        return density

    def rate_at(self, redshift: Any = REFERENCE_REDSHIFT) -> Array:
        """The rate per Gpc³ and unit of source time: (draws,) for one redshift, or (draws, n) for several."""
        a, z = self._draws.domain.comoving, vector("redshift", redshift)
        if a is None:
            raise FlexbinError('No axis is comoving. Fit with scale={"redshift": "comoving"}, or use total_rate.')
        axis = self._draws.domain.axes[a]
        if not axis.holds(z).all():
            raise FlexbinError(f"The fit covers redshifts from {span(axis.low, axis.high)}. Ask for one of those.")
        rates = self._draws.marginals[a].rate(z)
        return rates if np.ndim(redshift) else rates[:, 0]

    def marginal(self, name: str) -> Reconstruction:
        """One parameter, with the others integrated out. It plots, exports and remaps like any reconstruction."""
        return marginal_of(self, self._draws.domain.index(name), {})

    def conditional(self, name: str, /, **where: float | tuple[float, float]) -> Reconstruction:
        """The same, with others held within a range `(low, high)`, or at one value.

        At one value the rate is a density in that parameter too: `conditional("mass_1_source", redshift=0.2)` has
        the usual dR/dm1, per Gpc³ and, if the injections carry the observing time, year.
        """
        domain, conditions = self._draws.domain, {}
        for other, given in where.items():
            axis = domain.axes[domain.index(other)]
            low, high = limits(other, given) if np.ndim(given) else vector(other, [given, given]).tolist()
            if other == name:
                raise FlexbinError(f"{name} cannot be conditioned on itself. Give a range of another parameter.")
            if (low >= axis.high or high <= axis.low) if low < high else not axis.low <= low <= axis.high:
                raise FlexbinError(f"The fit covers {other} from {span(axis.low, axis.high)}, and {given} is outside.")
            conditions[domain.index(other)] = max(low, axis.low), min(high, axis.high)
        return marginal_of(self, domain.index(name), conditions)

    def sample(self, size: int, *, seed: int | np.random.Generator | None = None) -> Array:
        """(size, parameters): sources from the posterior predictive, before selection and errors."""
        rng = seed if isinstance(seed, np.random.Generator) else np.random.default_rng(seed_or_random(seed))
        return sample(self._draws, whole("size", size, 1, MAX_ELEMENTS // 5), rng)

    def summary(self) -> dict[str, Any]:
        """The main figures, ready for JSON. Intervals are at 90 %."""
        at = self._reference()
        return {
            "n_events": self.catalogue.n_events,
            "draws": len(self),
            "parameters": list(self.parameters),
            "bounds": {name: list(ends) for name, ends in self.bounds.items()},
            "n_bins": {name: interval(counts) for name, counts in self.n_bins.items()},
            "total_rate": interval(self.total_rate),
            "rate_at_redshift": None if at is None else {"redshift": at, **interval(self.rate_at(at))},
            "dependence": {",".join(pair): share for pair, share in self.dependence.items()},
            "monte_carlo_variance": self.diagnostics["monte_carlo_variance"],
            "monte_carlo_error": self.diagnostics.get("monte_carlo_error"),
            **self._standing(),
        }

    @cached_property
    def _events(self) -> JointEvents:
        return JointEvents(self.catalogue, self._draws.domain, (), ())

    def _reference(self) -> float | None:
        domain = self._draws.domain
        return None if domain.comoving is None else float(np.clip(REFERENCE_REDSHIFT, *domain.bounds[domain.comoving]))

    def _points(self, points: Any) -> Array:
        names = self.parameters
        labels = getattr(getattr(points, "dtype", None), "names", None) or getattr(points, "keys", tuple)()
        if len(labels):
            if missing := [name for name in names if name not in labels]:
                raise FlexbinError(f"The points have no {', '.join(missing)}. Give each of {', '.join(names)}.")
            first = leading(points[name] for name in names)
            columns = [vector(name, in_order_of(first, points[name], "The points' columns")) for name in names]
            if len({column.size for column in columns} - {1}) > 1:
                raise FlexbinError("The points' columns differ in length. Give each the same, or a single value.")
            return np.column_stack(np.broadcast_arrays(*columns))
        if hasattr(points, "coords") and points.ndim == 2:
            return checked_points("The points", points, names)
        table = np.atleast_2d(np.asanyarray(points, dtype=object if isinstance(points, list | tuple) else None))
        if table.shape[1:] != (len(names),):
            raise FlexbinError(
                f"The points must have shape (n, {len(names)}), for {', '.join(names)}; not {table.shape}."
            )
        return np.column_stack([vector(name, column) for name, column in zip(names, table.T, strict=True)])

    def _export(self) -> Export:
        records = self._records() | {"dependence": self.summary()["dependence"]}
        return export_of(self._draws, self.catalogue, self._reference(), self.diagnostics, records)

    def _outline(self) -> Outline:
        rows = [
            (name, f"{span(axis.low, axis.high)} ({axis.scale}), {describe(interval(self.n_bins[name]))} bins")
            for name, axis in zip(self.parameters, self._draws.domain.axes, strict=True)
        ]
        units = units_of(self)
        rows.append(("total rate", f"{describe(interval(self.total_rate))}{units.words()}  (median and 90 % interval)"))
        if (at := self._reference()) is not None:
            rows.append(
                (f"rate at z = {at:g}", describe(interval(self.rate_at(at))) + units.words([str(units.redshift)]))
            )
        rows += [(f"P({a}, {b} dependent)", f"{share:.3f}") for (a, b), share in self.dependence.items()]
        if variance := self.diagnostics["monte_carlo_variance"]:
            rows.append(("MC variance", f"{variance:.2g} in ln L, capped at {self.settings['max_variance']:g}"))
        rows += self._noise()
        rows.append(("converged", self._convergence()))
        return Outline(self._title(f"{len(self.parameters)} parameters"), rows)
