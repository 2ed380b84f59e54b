"""The integral over a box of a product of functions, in logarithms. Axes that nothing couples are taken apart."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from flexbin.core.validation import Array
from remap.integration.adaptive import Pieces, integrate, log, log_sum, starting_nodes
from remap.integration.cover import QUARTERS, Cover

Numbers = Mapping[str, float]
_MOST_TRIES = 2**26
_LARGE = 15  # the exponent of a rule for which it pays to look into the tails


class Term(NamedTuple):
    """ln of a function of (n, dimensions) points, of which it reads the `axes`.

    A `fixed` one takes no parameters. Below its `floor` it is about to round to zero.
    """

    axes: tuple[int, ...]
    log: Callable[[Array, Numbers], Array]
    fixed: bool = False
    floor: float = -np.inf


def log_product(terms: Sequence[Term], points: Array, values: Numbers) -> Array:
    return sum((term.log(points, values) for term in terms), np.zeros(len(points)))


class Box:
    """Some axes of a box, over which a product of `terms` is integrated. The others stay at their value in `at`.

    Args:
        sets: values of the parameters, which the points will suit.
        hints: (n, dimensions) points near which the product may be narrow.
    """

    def __init__(
        self,
        terms: Sequence[Term],
        bounds: Array,
        sets: Sequence[Numbers],
        hints: Array | None = None,
        at: Mapping[int, float] | None = None,
    ) -> None:
        self._terms, self._bounds, self._sets, self._hints, self._at = terms, bounds, sets, hints, dict(at or {})
        self.axes = [a for a in range(len(bounds)) if a not in self._at]
        self._rules: dict[int, tuple[Array, Array]] = {}

    @cached_property
    def apart(self) -> list["Box"]:
        """Boxes whose integrals multiply to this one's."""
        groups: list[tuple[set[int], list[Term]]] = [({a}, []) for a in self.axes]
        for term in self._terms:
            joined = [group for group in groups if group[0] & {*term.axes}]
            groups = [group for group in groups if not group[0] & {*term.axes}]
            groups.append(({a for axes, _ in joined for a in axes}, [term, *(t for _, own in joined for t in own)]))
        middle = dict(enumerate(self._bounds.mean(axis=1))) | self._at
        return [
            Box(terms, self._bounds, self._sets, self._hints, {a: x for a, x in middle.items() if a not in axes})
            for axes, terms in groups
        ]

    @property
    def terms(self) -> Sequence[Term]:
        return self._terms

    def suited_to(self, sets: Sequence[Numbers]) -> "Box":
        return Box(self._terms, self._bounds, sets, self._hints, self._at)

    @cached_property
    def cover(self) -> Cover:
        def log_density(x: Array) -> Array:
            points = self._filled(x)
            fixed = log_product([term for term in self._terms if term.fixed], points, {})
            return fixed + np.array([self._varying(points, values) for values in self._sets])

        return Cover(log_density, self._bounds[self.axes], None if self._hints is None else self._hints[:, self.axes])

    def rule(self, exponent: int, seed: int = 0) -> tuple[Array, Array]:
        """(points, volumes)."""
        if not self.axes:
            return self._filled(np.empty((1, 0))), np.ones(1)
        x, volumes = (self._mended if exponent >= _LARGE else self.cover).rule(exponent, seed)
        return self._filled(x), volumes

    def log_total(self, values: Numbers, exponent: int) -> Array:
        """(QUARTERS,): by each quarter of 2^exponent points, where axes are coupled. Their mean is the integral."""
        return sum((box._whole(values, exponent) for box in self.apart), np.zeros(QUARTERS))

    def weighted(self, values: Numbers, exponent: int) -> tuple[Array, Array]:
        """(points, their parts of the integral on any scale)."""
        points, volumes = self.rule(exponent, seed=3)
        logs = log(volumes) + log_product(self._terms, points, values)
        return points, np.exp(logs - max(logs.max(), -1e300))

    def log_along(self, held: Mapping[int, Array], sets: Sequence[Numbers], exponent: int, seed: int) -> Array:
        """(sets, n): over its other axes, by 2^exponent points at each of the n values of those that are `held`."""
        own = {k: held[a] for k, a in enumerate(self.axes) if a in held}
        if len(own) < len(self.axes):
            x, volumes = (self._mended if exponent > 7 and len(self.axes) > 2 else self.cover).rule(exponent, seed, own)
        else:
            x, volumes = np.column_stack([*own.values()]), np.ones(1)
        points, weights, n = self._filled(x), log(volumes), max(map(len, own.values()))
        return np.array([log_sum((weights + log_product(self._terms, points, one)).reshape(n, -1)) for one in sets])

    def pieces(self, values: Numbers) -> Pieces:
        """Along its one axis."""
        return integrate(lambda x, _: log_product(self._terms, self._filled(x[:, None]), values), self._nodes[None])

    def sample(self, size: int, values: Numbers, rng: np.random.Generator) -> Array | None:
        """Independent points from the product, or None if it has too little mass to be found."""
        points = np.empty((size, len(self._bounds)))
        for box in filter(lambda box: box.axes, self.apart):
            if (own := box._by_rejection(size, values, rng)) is None:
                return None
            points[:, box.axes] = own
        return points

    @cached_property
    def _nodes(self) -> Array:
        (a,) = self.axes
        return starting_nodes(self._bounds[a], 256 if self._hints is not None else 4096, self._hint(a))

    @cached_property
    def _mended(self) -> Cover:
        return self.cover.mended()

    def _hint(self, a: int) -> Array | None:
        return None if self._hints is None else self._hints[:, a]

    def _filled(self, x: Array) -> Array:
        points = np.empty((len(x), len(self._bounds)), order="F")
        points[:, self.axes], points[:, [*self._at]] = x, [*self._at.values()]
        return points

    def _varying(self, points: Array, values: Numbers) -> Array:
        return log_product([term for term in self._terms if not term.fixed], points, values)

    def _whole(self, values: Numbers, exponent: int) -> Array:
        if len(self.axes) < 2:
            return self.pieces(values).totals() if self.axes else log_product(self._terms, self.rule(0)[0], values)
        if exponent not in self._rules:
            points, volumes = self.rule(exponent, seed=1)
            fixed = log_product([term for term in self._terms if term.fixed], points, {})
            self._rules = {exponent: (points, fixed + log(QUARTERS * volumes))}
        points, weights = self._rules[exponent]
        return log_sum((weights + self._varying(points, values)).reshape(QUARTERS, -1))

    def _by_rejection(self, size: int, values: Numbers, rng: np.random.Generator) -> Array | None:
        """Against the highest ratio yet seen. Points kept earlier are judged again as that rises."""
        draw = self._mended.draw if len(self.axes) > 1 else _among(self.pieces(values))
        kept, keys, top, batch = np.empty((0, len(self.axes))), np.empty(0), -np.inf, 2**15
        for _ in range((_MOST_TRIES + 100 * size) // batch):
            x, volumes = draw(batch, rng)
            ratios = log_product(self._terms, self._filled(x), values) + log(volumes)
            top = max(top, ratios.max())
            if top == -np.inf:
                break
            kept, keys = np.concatenate([kept, x]), np.concatenate([keys, ratios + rng.exponential(size=batch)])
            kept, keys = kept[keys > top], keys[keys > top]
            if len(kept) >= max(size, 200):  # enough to have seen the top
                return kept[:size]
        return None


def _among(pieces: Pieces) -> Callable[[int, np.random.Generator], tuple[Array, Array]]:
    shares, widths = np.exp(pieces.logs - max(pieces.logs.max(), -1e300)) + 1e-300, pieces.upper - pieces.lower

    def draw(count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        chosen = rng.choice(shares.size, count, p=shares / shares.sum())
        return (pieces.lower[chosen] + widths[chosen] * rng.random(count))[:, None], widths[chosen] / shares[chosen]

    return draw
