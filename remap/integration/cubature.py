"""Integration in several dimensions, on boxes that are halved wherever a density needs it."""

from dataclasses import dataclass

import numpy as np

from flexbin.core.validation import Array
from remap.integration.grid import GAUSS, Cells
from remap.integration.refinement import ROUNDS, MassesOf, worst

_BLOCK = 2**17  # points evaluated at a time
_INSET = np.array([1e-6, 1 - 1e-6])  # corners, without touching a bound at which a density may be infinite


@dataclass(frozen=True, eq=False)
class _Points(Cells):
    """Each cell is one point of a quadrature rule, so a product of two functions is integrated as well as one."""

    places: Array
    weights: Array

    @property
    def points(self) -> Array:
        return self.places

    @property
    def volumes(self) -> Array:
        return self.weights

    def average(self, values: Array) -> Array:
        return values


@dataclass(frozen=True, eq=False)
class Boxes:
    """`lower` and `size` are (boxes, dimensions). `owner` is the bin that each box belongs to."""

    lower: Array
    size: Array
    owner: Array

    @staticmethod
    def of_grid(edges: list[Array], owner: Array | int) -> "Boxes":
        lower, size = (
            np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(edges))
            for axes in ([e[:-1] for e in edges], [np.diff(e) for e in edges])
        )
        return Boxes(lower, size, np.broadcast_to(owner, len(lower)))

    @staticmethod
    def joined(parts: list["Boxes"]) -> "Boxes":
        """In the order of their bins."""
        lower, size, owner = (np.concatenate([getattr(p, name) for p in parts]) for name in ("lower", "size", "owner"))
        return Boxes(lower, size, owner)[np.argsort(owner, kind="stable")]

    def __getitem__(self, index: Array | slice) -> "Boxes":
        return Boxes(self.lower[index], self.size[index], self.owner[index])

    def __len__(self) -> int:
        return len(self.owner)

    @property
    def points_each(self) -> int:
        return 2 ** self.lower.shape[1]

    def cells(self, rule: Array = GAUSS) -> Cells:
        """The points of each box in turn."""
        dimensions = self.lower.shape[1]
        offsets = rule[np.array(list(np.ndindex((2,) * dimensions)))]
        places = (self.lower[:, None] + self.size[:, None] * offsets).reshape(-1, dimensions)
        extent = np.column_stack([self.lower.min(axis=0), (self.lower + self.size).max(axis=0)])
        return _Points(tuple(extent), places, np.repeat(self.size.prod(axis=1) / self.points_each, self.points_each))

    def refined(self, masses_of: MassesOf, tolerance: float, most: int) -> "Boxes":
        """Add up to `most` boxes, until halving none would change its bin's mass by `tolerance` of it."""
        boxes, most = self, most + len(self)
        masses, errors, axes = boxes._assess(masses_of)
        for _ in range(ROUNDS * self.lower.shape[1]):
            in_bins = np.array([np.bincount(boxes.owner, row) for row in masses])
            excess = (errors / allowance(in_bins, tolerance)[:, boxes.owner]).max(axis=0)
            chosen = worst(excess, min(most - len(boxes), max((most - len(boxes)) // 4, 64)))
            if chosen.size == 0:
                break
            kept = np.delete(np.arange(len(boxes)), chosen)
            halves = Boxes.joined(boxes[chosen]._halves(axes[chosen]))
            order = np.argsort(np.concatenate([boxes.owner[kept], halves.owner]), kind="stable")
            masses, errors, axes = (
                np.concatenate([old[..., kept], new], axis=-1)[..., order]
                for old, new in zip((masses, errors, axes), halves._assess(masses_of), strict=True)
            )
            boxes = Boxes.joined([boxes[kept], halves])
        return boxes

    def _halves(self, axes: Array | int) -> list["Boxes"]:
        step = self.size * np.eye(self.lower.shape[1])[axes] / 2
        return [Boxes(lower, self.size - step, self.owner) for lower in (self.lower, self.lower + step)]

    def _sample(self, masses_of: MassesOf, rule: Array = GAUSS) -> tuple[Array, Array]:
        """(rows, boxes) twice: the mass, and what it would be if the densest point spoke for the box."""
        step, sums, peaks = _BLOCK // self.points_each, [], []
        for first in range(0, len(self), step):
            masses = np.nan_to_num(masses_of(self[first : first + step].cells(rule)))
            masses = masses.reshape(len(masses), -1, self.points_each)
            sums.append(masses.sum(axis=2))
            peaks.append(masses.max(axis=2) * self.points_each)
        return np.hstack(sums), np.hstack(peaks)

    def _assess(self, masses_of: MassesOf) -> tuple[Array, Array, Array]:
        """The masses and their errors, each (rows, boxes), and the axis along which to halve each box."""
        masses, peaks = self._sample(masses_of)
        changes = np.array(
            [
                np.abs(sum(half._sample(masses_of)[0] for half in self._halves(axis)) - masses)
                for axis in range(self.lower.shape[1])
            ]
        )
        # A ridge that only clips a corner passes between all the inner points.
        hidden = np.maximum(self._sample(masses_of, _INSET)[1] - 30 * peaks, 0) / 10 ** self.lower.shape[1]
        longest = (self.size / np.median(self.size, axis=0)).argmax(axis=1)
        errors = changes.sum(axis=0)
        axes = np.where(hidden.sum(axis=0) > errors.sum(axis=0), longest, changes.sum(axis=1).argmax(axis=0))
        return masses, np.maximum(errors, hidden), axes


def allowance(in_bins: Array, tolerance: float) -> Array:
    """(rows, bins): the error that each bin's mass may have. A faint bin is allowed that of a modest one."""
    total = in_bins.sum(axis=1, keepdims=True)
    typical = (in_bins / np.maximum(total, 1e-300) * in_bins).sum(axis=1, keepdims=True)
    return np.maximum(tolerance * np.maximum(in_bins, typical / 10), 1e-300)
