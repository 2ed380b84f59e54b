"""Small random problems for direct inference, and their answers in plain NumPy. The answers use nothing of ours."""

from dataclasses import dataclass, field
from functools import cache
from itertools import combinations

import numpy as np
from scipy import special, stats

import flexbin
import remap

NODES, WEIGHTS = (part / 2 + shift for part, shift in zip(special.roots_legendre(4), (0.5, 0), strict=True))


def beyond(x, m, s):
    return np.where(x > m, -np.inf, -s * np.log(x / m))


# Name: (ln density of x with a location m and a scale s, its cdf, its sf, the built-in model's names for m and s).
FAMILIES = {
    "gaussian": (
        lambda x, m, s: -0.5 * ((x - m) / s) ** 2,
        lambda x, m, s: special.ndtr((x - m) / s),
        lambda x, m, s: special.ndtr((m - x) / s),
        ("mu", "sigma"),
    ),
    "cauchy": (
        lambda x, m, s: -np.log1p(((x - m) / s) ** 2),
        lambda x, m, s: np.arctan2(s, m - x),
        lambda x, m, s: np.arctan2(s, x - m),
        ("x0", "gamma"),
    ),
    "laplace": (lambda x, m, s: -np.abs(x - m) / s, None, None, ("x0", "scale")),
    "lognormal": (
        lambda x, m, s: -0.5 * ((np.log(x) - m) / s) ** 2 - (np.log(x) - m),
        lambda x, m, s: special.ndtr((np.log(x) - m) / s),
        lambda x, m, s: special.ndtr((m - np.log(x)) / s),
        ("mu", "sigma"),
    ),
    "exponential": (
        lambda x, m, s: (m - x) / s,
        lambda x, m, s: -np.expm1((m - x) / s),
        lambda x, m, s: np.exp((m - x) / s),
        (None, "scale"),
    ),
    "power": (
        lambda x, m, s: -s * np.log(x / m),
        lambda x, m, s: np.log(x / m) * special.exprel((1 - s) * np.log(x / m)),
        None,
        None,
    ),
    "cut power": (beyond, lambda x, m, s: np.minimum(x / m, 1) ** (1 - s) / (1 - s), None, None),
    "evolution": (lambda x, m, s: s * np.log1p(x), None, None, None),
}


@cache
def distances():
    z = np.append(0, np.geomspace(1e-9, 20, 200_001))
    return z, np.append(0, np.cumsum(np.diff(z) * hubble_length((z[1:] + z[:-1]) / 2)))


def hubble_length(z):
    return 299.792458 / 67.9 / np.sqrt(0.3065 * (1 + z) ** 3 + 0.6935)  # Gpc


def log_volume(z):
    return np.log(4 * np.pi * np.interp(z, *distances()) ** 2 * hubble_length(z) / (1 + z))


def rule(edges):
    """Gauss-Legendre (points, ln weights) in the cells along the last axis."""
    widths = np.diff(edges)[..., None]
    shape = *edges.shape[:-1], -1
    return (edges[..., :-1, None] + widths * NODES).reshape(shape), np.log(widths * WEIGHTS).reshape(shape)


def log_sum(logs):
    top = np.maximum(logs.max(axis=-1), -1e300)
    return top + np.log(np.exp(logs - top[..., None]).sum(axis=-1))


@dataclass
class Axis:
    """With a `tilt` it is a Gaussian whose mean moves with the first axis, by that many widths for one of those."""

    name: str
    low: float
    high: float
    scale: str
    family: str
    tilt: float = 0.0
    step: float | None = None  # of rounding
    selection: tuple = ()  # p_det along it: (kind, where, how steep), or ("table", x, p)

    def edges(self, m, s):
        """Cells that resolve the population and the selection."""
        parts = [np.linspace(self.low, self.high, 41), self.low + np.geomspace(1e-10, 1, 161) * (self.high - self.low)]
        out = np.concatenate([np.arange(0, 9, 0.3), np.geomspace(9, 1e9, 100)])
        if self.family == "lognormal":
            parts += [np.exp(np.minimum(m + side * s * out, 700)) for side in (-1, 1)]
        elif self.family in ("gaussian", "cauchy", "laplace", "exponential"):
            parts += [m - s * out, m + s * out]
        parts += [[m]]
        if self.selection:
            kind, where, steep = self.selection
            parts += [where - steep * out, where + steep * out] if kind == "logistic" else [np.ravel(where)]
        return np.unique(np.clip(np.concatenate(parts), self.low, self.high))

    def p_det(self, x):
        if not self.selection:
            return np.ones(len(x))
        kind, where, steep = self.selection
        if kind == "table":
            return np.interp(x, where, steep)
        if kind == "logistic":
            return 1e-3 + 0.999 * special.expit((x - where) / steep)
        return np.minimum(np.maximum(x / where, 1e-30) ** steep, 1)


@dataclass
class Problem:
    """`truth` holds m0, s0, m1, s1 and so on. `free` is None, or one of those with its (low, high, logged)."""

    axes: list = field(default_factory=list)
    truth: dict = field(default_factory=dict)
    form: str = "function"
    factor: float = 1.0  # the model's overall scale
    selection: str = "none"
    free: str | None = None
    prior: tuple = ()
    centre: float = 0.0  # of the first axis, in ln x for a lognormal; and its spread
    spread: float = 1.0
    events: np.ndarray = field(default=None, repr=False)  # (events, samples, axes)
    weights: np.ndarray = field(default=None, repr=False)
    injections: tuple = field(default=None, repr=False)
    outlier: float = 0.0

    def score(self, first):
        """The first axis in its own widths, kept within a few unless it is Gaussian."""
        t = ((np.log(first) if self.axes[0].family == "lognormal" else first) - self.centre) / self.spread
        return t if self.axes[0].family in ("gaussian", "lognormal") else np.tanh(t)

    def of(self, a, values, first=None):
        """(m, s) of an axis."""
        m, s, tilt = values[f"m{a}"], values[f"s{a}"], self.axes[a].tilt
        return (m + tilt * self.truth[f"s{a}"] * self.score(first) if tilt else m), s

    def log_along(self, a, x, values, first=None, volume=True):
        """Normalised if it is tilted, and otherwise not."""
        axis, (m, s) = self.axes[a], self.of(a, values, first)
        logs = FAMILIES[axis.family][0](x, m, s)
        if axis.tilt:
            ends = np.array(np.broadcast_arrays((axis.low - m) / s, (axis.high - m) / s))
            low, high = special.log_ndtr(np.where(ends.sum(axis=0) > 0, -ends[::-1], ends))
            logs = logs - np.log(s * np.sqrt(2 * np.pi)) - high - np.log(-np.expm1(low - high))
        return logs + log_volume(x) if volume and axis.scale == "comoving" else logs

    def cells(self, a, values, volume=True):
        """(points, ln masses) of an axis that is not tilted."""
        x, logs = rule(self.axes[a].edges(*self.of(a, values)))
        return x, logs + self.log_along(a, x, values, volume=volume)

    def log_total(self, values, detected=False, reference=None):
        total = 0.0
        for a, axis in enumerate(self.axes):
            if reference is not None and axis.scale == "comoving":
                total += self.log_along(a, reference, values, volume=False)
            elif not axis.tilt:
                x, logs = self.cells(a, values)
                total += log_sum(logs + np.log(axis.p_det(x)) if detected else logs)
        return total

    def log_density(self, points, values):
        logs = sum(self.log_along(a, points[..., a], values, points[..., 0]) for a in range(len(self.axes)))
        return np.where(self.holds(points), logs, -np.inf)

    def holds(self, points):
        return np.all([(x >= a.low) & (x <= a.high) for a, x in zip(self.axes, points.T, strict=True)], axis=0).T

    def p_det(self, points):
        columns = np.reshape(points, (len(points), -1)).T
        return np.prod([axis.p_det(x) for axis, x in zip(self.axes, columns, strict=True)], axis=0)

    @property
    def reference(self):
        """The redshift of the rate, in several dimensions."""
        comoving = [a for a, axis in enumerate(self.axes) if axis.scale == "comoving" and len(self.axes) > 1]
        return self.truth[f"m{comoving[0]}"] if comoving else None

    def answers(self, value=None):
        """(ln L with the rate marginalised, its Monte Carlo variance, ln of the detections per unit of rate)."""
        values, (n, size, _) = self.truth | {self.free: value}, self.events.shape
        variance = 0.0
        if size > 1:
            logs = self.log_density(self.events, values) + np.log(self.weights)
            each = log_sum(logs) - np.log((self.weights * self.holds(self.events)).sum(axis=1))
            variance += np.exp(log_sum(2 * logs) - 2 * log_sum(logs)).sum() - n / size
        else:
            each, points = 0.0, self.events[:, 0]
            for a, axis in enumerate(self.axes):
                x, logs = points[:, a, None], 0.0
                if axis.step:
                    ends = np.clip(x + np.array([-0.5, 0.5]) * axis.step, axis.low, axis.high)
                    kink = np.clip(np.full(n, values[f"m{a}"]), *ends.T)
                    x, logs = rule(np.sort(np.column_stack([np.linspace(*ends.T, 25, axis=1), kink])))
                    logs = logs - np.log(np.diff(ends))
                each += log_sum(logs + self.log_along(a, x, values, points[:, :1]))
        if self.injections is None:
            detected = self.log_total(values, detected=True)
        else:
            logs = self.log_density(self.injections[0], values) + np.log(self.injections[1])
            detected = log_sum(logs)
            variance += n**2 * np.exp(log_sum(2 * logs) - 2 * detected)
        return each.sum() - n * detected, variance, detected - self.log_total(values, reference=self.reference)

    def posterior(self):
        """(values of the free parameter, their probabilities, ln Z), on a grid that closes in on the mass."""
        low, high, logged = self.prior
        ends = np.array([0.0, 1.0])
        for size in 41, 41, 120:
            unit = np.linspace(*ends, size)
            grid = low * (high / low) ** unit if logged else low + (high - low) * unit
            logs = np.array([self.answers(value)[0] for value in grid])
            near = np.flatnonzero(logs > logs.max() - 12)
            ends = unit[np.clip([near[0] - 1, near[-1] + 1], 0, size - 1)]
        logs[[0, -1]] -= np.log(2)
        return grid, np.exp(logs - log_sum(logs)), log_sum(logs) + np.log(unit[1] - unit[0])

    def marginal(self, a, x, values):
        """As a band has it: in several dimensions R(z), and the others at the reference redshift."""
        if not self.axes[a].tilt:
            alone = len(self.axes) == 1
            return np.exp(self.log_along(a, x, values, volume=alone) - log_sum(self.cells(a, values, alone)[1]))
        first, logs = np.array([self.reference]), np.zeros(1)
        if self.axes[0].scale != "comoving":
            edges = self.axes[0].edges(*self.of(0, values))
            first, logs = rule(np.interp(np.arange(0, edges.size - 0.99, 1 / 16), np.arange(edges.size), edges))
            logs = logs + self.log_along(0, first, values)
        return np.exp(log_sum(logs + self.log_along(a, x[:, None], values, first)) - log_sum(logs))

    def ranks(self, points, backwards=False):
        """Uniform and independent for points of the true population. Or from such numbers, `backwards`, to points."""
        result = np.empty_like(points)
        for a, (axis, x) in enumerate(zip(self.axes, points.T, strict=True)):
            m, s = self.of(a, self.truth, (result if backwards else points)[:, 0])
            if axis.tilt:
                own = stats.truncnorm((axis.low - m) / s, (axis.high - m) / s, m, s)
                result[:, a] = own.ppf(x) if backwards else own.cdf(x)
                continue
            edges = axis.edges(m, s)
            edges = np.interp(np.arange(0, edges.size - 0.99, 1 / 8), np.arange(edges.size), edges)
            nodes, logs = rule(edges)
            logs = logs + self.log_along(a, nodes, self.truth)
            below = np.append(0, np.cumsum(np.exp(logs - log_sum(logs)))[3::4])
            result[:, a] = np.interp(x, below, edges) if backwards else np.interp(x, edges, below)
        return result

    # What follows is the problem as a user would give it.

    @property
    def bounds(self):
        return {axis.name: (axis.low, axis.high) for axis in self.axes}

    def catalogue(self):
        names, given = [*self.bounds], {}
        one = (lambda points: points[..., 0]) if len(names) == 1 else (lambda points: points)
        if self.selection == "injections":
            given = {"injections": (one(self.injections[0]), self.injections[1])}
        elif self.selection == "function":
            given = {"p_det": self.p_det}
        elif self.selection == "table":
            nodes = [axis.selection[1] if axis.selection else [axis.low, axis.high] for axis in self.axes]
            grid = np.stack(np.meshgrid(*nodes), axis=-1).reshape(-1, len(names))
            given = {"p_det": (one(grid), self.p_det(grid))}
        if self.weights is not None:
            return flexbin.Catalogue.from_samples(list(one(self.events)), list(self.weights), parameters=names, **given)
        steps = {axis.name: axis.step for axis in self.axes if axis.step}
        return flexbin.Catalogue(one(self.events[:, 0]), resolution=steps or None, parameters=names, **given)

    def model(self):
        """(the model with every parameter fixed, its name for the free one)."""
        truth, first, d = self.truth, self.axes[0], len(self.axes)
        if self.form == "built-in" and d == 1:
            names = dict(zip(("m0", "s0"), FAMILIES[first.family][3], strict=True))
            return remap.get_model(first.family, {names[k]: truth[k] for k in names if names[k]}), names.get(self.free)
        if self.form == "built-in":
            tilts = np.array([axis.tilt for axis in self.axes])
            widths, shared = np.hypot(1, tilts), np.append(1, (tilts / np.hypot(1, tilts))[1:])
            fixed = {f"mu_{axis.name}": truth[f"m{a}"] for a, axis in enumerate(self.axes)}
            fixed |= {f"sigma_{axis.name}": truth[f"s{a}"] * widths[a] for a, axis in enumerate(self.axes)}
            for a, b in combinations(range(d), 2):
                fixed[f"rho_{self.axes[a].name}_{self.axes[b].name}"] = shared[a] * shared[b]
            return remap.get_model("multivariate-gaussian", fixed), self.free and f"mu_{self.axes[-1].name}"
        if self.form == "cdf":
            _, cdf, sf, _ = FAMILIES[first.family]
            tail = {} if sf is None else {"sf": lambda x, m0, s0: sf(x, m0, s0)}
            return remap.Model(priors=truth, cdf=lambda x, m0, s0: self.factor * cdf(x, m0, s0), **tail), self.free
        if self.form == "factors":
            return remap.FactorModel([self._factor(a) for a in range(d)], truth), self.free

        def density(x, **values):
            columns = x.reshape(len(x), -1).T
            logs = sum(self.log_along(a, columns[a], values, columns[0], volume=False) for a in range(d))
            units = sum(np.log(truth[f"s{a}"]) for a in range(d) if self.axes[a].tilt)
            return self.factor * np.exp(logs + units)

        return remap.Model(density, truth), self.free

    def _factor(self, a):
        axis, priors = self.axes[a], dict.fromkeys((f"m{a}", f"s{a}"), (0, 1))

        def alone(x, first=None, **values):
            return self.factor * np.exp(FAMILIES[axis.family][0](x, *self.of(a, values, first)))

        if axis.tilt:
            given = self.axes[0].name
            return remap.Factor(lambda x, y, **values: alone(x, y, **values), axis.name, given=given, priors=priors)
        return remap.Factor(lambda x, **values: alone(x, **values), axis.name, priors=priors)


def draw_problem(seed, most_axes=5):
    rng = np.random.default_rng([seed, 19])
    d = min(int(rng.choice([1, 1, 1, 1, 2, 2, 2, 3, 3, 4, 5])), most_axes)
    problem = Problem(form=str(rng.choice(["built-in", "function", "factors", "cdf" if d == 1 else "factors"])))
    problem.factor = float(10.0 ** rng.choice([0, 0, -100, -30, 30, 100]))
    comoving = rng.integers(d) if rng.random() < 0.25 and problem.form in ("function", "factors") else None
    for a in range(d):
        _add_axis(problem, rng, d, a == comoving)
    _add_selection(problem, rng)
    _add_events(problem, rng)
    if rng.random() < 0.6 / d**1.5:  # sampling is slow in many dimensions
        _set_free(problem, rng)
    return problem


def _add_axis(problem, rng, d, comoving):
    a, bell = len(problem.axes), problem.form == "built-in" and d > 1
    names = {"built-in": [k for k, row in FAMILIES.items() if row[3]], "cdf": [k for k, r in FAMILIES.items() if r[1]]}
    family = "gaussian" if bell else str(rng.choice(names.get(problem.form, [*FAMILIES][:-1])))
    tilt = float(rng.choice([0.5, -2, 10])) if a and not comoving and rng.random() < 0.4 else 0.0
    family, unit = "gaussian" if tilt else family, float(10.0 ** rng.choice([0, 0, 0, -30, 9, 42]))
    low, high, scale = unit, unit * 10 ** rng.uniform(0.5, 8), str(rng.choice(["linear", "log"]))
    if comoving:
        low, high, scale = float(rng.choice([0, 0.01])), float(rng.choice([0.1, 1.5, 10])), "comoving"
        family = str(rng.choice(["evolution", "evolution", "gaussian"]))
    elif family in ("gaussian", "cauchy", "laplace", "exponential") and scale == "linear":
        low = float(rng.choice([low, 0, -high] if family != "exponential" else [low, 0]))
    m = (low * (high / low) ** rng.uniform(0.2, 0.9)) if low > 0 else low + (high - low) * rng.uniform(0.2, 0.8)
    s = min(m - low, high - m) * 10 ** rng.uniform(-2.5, 0) / np.hypot(1, tilt) / (8 if bell else 3 if tilt else 1)
    if family == "lognormal":
        m, s = np.log(m), 10 ** rng.uniform(-2, 0.3)
    elif family == "exponential":
        m, s = low, (high - low) * 10 ** rng.uniform(-4, 0)
    elif family in ("power", "cut power", "evolution"):
        m, s = low if family == "power" else m, rng.uniform(-1, 3.5)
    problem.axes.append(Axis("redshift" if comoving else "abcde"[a], low, high, scale, family, tilt))
    problem.truth |= {f"m{a}": float(m), f"s{a}": float(s)}
    if a == 0 and family in ("gaussian", "lognormal"):
        problem.centre, problem.spread = m, s
    elif a == 0:
        lower, problem.centre, upper = problem.ranks(np.array([[0.16], [0.5], [0.84]]), backwards=True)[:, 0]
        problem.spread = (upper - lower) / 2


def _add_selection(problem, rng):
    problem.selection = str(rng.choice(["none", "injections", "function", "table"]))
    d = len(problem.axes)
    quartiles = problem.ranks(np.outer([0.25, 0.5, 0.75], np.ones(d)), backwards=True)
    for axis, (lower, middle, upper) in zip(problem.axes, quartiles.T, strict=True):
        if problem.selection == "none" or axis.tilt or rng.random() < 0.5 * (axis is not problem.axes[0]):
            continue
        axis.selection = ("logistic", middle, (upper - lower) * rng.choice([-1, 1]) * 10 ** rng.uniform(-1.5, 0))
        if axis.low >= 0 and rng.random() < 0.4:
            axis.selection = ("power", upper * rng.uniform(0.5, 3), rng.uniform(0.5, 2.5))
        if problem.selection == "table":
            x = np.unique([axis.low, lower, middle, upper, axis.high])
            axis.selection = ("table", x, np.maximum(axis.p_det(x), 1e-6))
    if problem.selection == "injections":
        low, high = np.array([*problem.bounds.values()]).T
        near = problem.ranks(rng.beta(0.7, 0.7, (1600, d)).clip(1e-9, 1 - 1e-9), backwards=True)
        points = np.vstack([near, rng.uniform(low, high, (400, d)), low, high])
        ranks = np.clip(problem.ranks(points), 1e-9, 1 - 1e-9)
        log_near = problem.log_density(points, problem.truth) - problem.log_total(problem.truth)
        log_near += (-0.3 * np.log(ranks * (1 - ranks)) - special.betaln(0.7, 0.7)).sum(axis=1)
        problem.injections = points, problem.p_det(points) / (1600 * np.exp(log_near) + 400 / np.prod(high - low))


def _add_events(problem, rng):
    d, n = len(problem.axes), int(rng.choice([12, 40, 300]))
    points = problem.ranks(rng.random((20 * n, d)), backwards=True)
    chances = problem.p_det(points)
    events = points[rng.choice(len(points), n, replace=False, p=chances / chances.sum())]
    widths, last = np.subtract(*np.quantile(events, [0.75, 0.25], axis=0)), problem.axes[-1]
    if last.family == "gaussian" and problem.injections is None and rng.random() < 0.5:
        m, s = problem.of(d - 1, problem.truth, events[0, 0])
        if last.low < (far := m + (outlier := rng.uniform(6, 22)) * s) < last.high:
            events[0, -1], problem.outlier = far, outlier
    kind, problem.events = rng.choice(["exact", "rounded", "sampled"]), events[:, None]
    if kind == "sampled":
        events = events[:40]
        errors = np.minimum(widths, 0.3 * np.abs(events)) * rng.choice([0.05, 0.5]) / np.sqrt(d)
        problem.events = events[:, None] + errors[:, None] * rng.normal(size=(len(events), 40, d)).clip(-3, 3)
        problem.events[:, 0] = events
        problem.weights = rng.uniform(0.5, 2, problem.events.shape[:2]) * 10.0 ** rng.choice([0, -40, 40])
    for a, axis in enumerate(problem.axes):
        if kind == "rounded" and (a or not any(other.tilt for other in problem.axes)) and (a == d - 1 or a % 2):
            axis.step = float(f"{min(widths[a], problem.truth[f's{a}'] * 2 if axis.tilt else np.inf) / 2:.0e}")
            rounded = np.round(events[:, a] / axis.step) * axis.step
            rounded += axis.step * ((rounded < axis.low) * 1 - (rounded > axis.high))
            if axis.family == "cut power":
                rounded -= axis.step * (rounded > problem.truth[f"m{a}"])
            problem.events[:, 0, a] = np.clip(rounded, axis.low, axis.high)


def _set_free(problem, rng):
    a = len(problem.axes) - 1 if problem.form == "built-in" or problem.outlier else rng.integers(len(problem.axes))
    axis, m, s = problem.axes[a], problem.truth[f"m{a}"], problem.truth[f"s{a}"]
    located, bell = axis.family in ("gaussian", "cauchy", "laplace", "lognormal"), problem.form == "built-in" and a > 0
    reach = 0.5 if problem.injections is not None or bell else 3  # as far as the injections or the bounds allow
    if bell or (located and rng.random() < 0.4):
        problem.free, problem.prior = f"m{a}", (m - reach * s, m + reach * s, False)
    elif axis.family == "cut power" and problem.injections is None and rng.random() < 0.5:
        problem.free, problem.prior = f"m{a}", (max(m / 2, axis.low), min(2 * m, axis.high), False)
    elif located or axis.family == "exponential":
        problem.free, problem.prior = f"s{a}", (s / (1 + reach), s * (1 + reach**2), True)
    else:
        problem.free, problem.prior = f"s{a}", (s - reach, s + reach, False)
