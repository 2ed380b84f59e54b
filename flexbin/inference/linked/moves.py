"""Reversible-jump moves of one linked histogram, given the events and the exposure in each lattice cell.

The target is exp(Σ n u − e^u V) over the bins, times the prior: K and the edges uniform, the steps of u Student-t
with three degrees of freedom and scale s, s log-uniform, and the overall level flat. A tally may add −e^2u Q / 2 for
each bin, and a `Coupling`.
"""

import math
from typing import NamedTuple

import numpy as np

from flexbin.core.jit import inlined, subroutine
from flexbin.core.validation import Array
from flexbin.inference.linked.coupling import Coupling, block, gain_of_changes, make_changes, pull_on, raise_range
from flexbin.inference.random import accept, below, step, student, student_density, uniform

LEAST_SCALE, MOST_SCALE = 0.02, 1.5  # a wider top lets a comb of alternating heights in


class Walker(NamedTuple):
    """Bin i runs from lattice node `nodes[i]` to `nodes[i + 1]`. `size` and `scale` hold one number each."""

    nodes: Array
    levels: Array  # u
    heights: Array  # e^u
    size: Array
    scale: Array
    least_scale: float
    least_bins: int


class Tally(NamedTuple):
    """The arrays are cumulative, with one entry for each lattice node. `squares`, which is Q, may be empty."""

    events: Array
    exposure: Array
    lost: Array  # what rounding took from `exposure`: all there is of a cell sixteen decades fainter
    squares: Array
    squares_lost: Array
    form: Coupling


@subroutine
def walk(walker: Walker, tally: Tally, stream: Array, steps: int) -> None:
    """A reversible run of proposals, so that a caller may accept or refuse it as a whole."""
    # Splitting goes on until one is refused, and then merging, so that K travels and does not diffuse.
    # A random first direction makes the run reversible all the same.
    growing = uniform(stream) < 0.5
    for _ in range(steps):
        choice = uniform(stream)
        if choice < 0.5:
            if not (_split(walker, tally, stream) if growing else _merge(walker, tally, stream)):
                growing = not growing
        elif choice < 0.65:
            _shift_edge(walker, tally, stream)
        elif choice < 0.965:
            _shift_run(walker, tally, stream, choice > 0.85)
        elif choice < 0.995:
            _rescale(walker, stream)
        else:
            _stretch(walker, tally, stream)


@inlined
def _between(cumulative: Array, first: int, last: int) -> float:
    return cumulative[last] - cumulative[first]


@inlined
def _exposure(tally: Tally, first: int, last: int) -> float:
    return _between(tally.exposure, first, last) + _between(tally.lost, first, last)


@inlined
def _squares(tally: Tally, first: int, last: int) -> float:
    if not tally.squares.size:
        return 0.0
    return _between(tally.squares, first, last) + _between(tally.squares_lost, first, last)


@inlined
def _cost(tally: Tally, first: int, last: int, mean: float) -> float:
    """What ln L loses per unit of height between these nodes, over a change whose middle is `mean`."""
    return _exposure(tally, first, last) + mean * _squares(tally, first, last)


@inlined
def _all_events(tally: Tally, first: int, last: int) -> float:
    placed = _between(tally.events, first, last)
    return placed + _between(tally.form.events, first, last) if tally.form.pull.size else placed


@inlined
def _penalty(rise: float, scale: float) -> float:
    """A step's prior density falls as the square of this."""
    return 1 + rise * rise / (3 * scale * scale)


@inlined
def _metropolis(stream: Array, log_ratio: float, factor: float) -> bool:
    return uniform(stream) < math.exp(log_ratio) * factor


class _Cut(NamedTuple):
    """A bin and the node that cuts it. The outer neighbours' levels are NaN at a bound.

    In the two heights l and r, ln L also has pulls · (l, r) − (left_squares l² + 2 cross l r + right_squares r²) / 2.
    """

    left_events: float
    right_events: float
    left_exposure: float
    right_exposure: float
    left_pull: float
    right_pull: float
    left_squares: float
    cross: float
    right_squares: float
    left_weight: float  # of the mean level, which a split or merge keeps. Its Jacobian is then 1.
    before: float
    after: float


@inlined
def _cut(walker: Walker, tally: Tally, first: int, last: int, node: int) -> _Cut:
    low, high, form = walker.nodes[first], walker.nodes[last + 1], tally.form
    left_pull, right_pull, left, cross, right = 0.0, 0.0, 0.0, 0.0, 0.0
    if form.pull.size:
        left, right = block(form, low, node, low, node), block(form, node, high, node, high)
        cross = block(form, low, node, node, high)
        left_pull = pull_on(form, low, node) + left * walker.heights[first] + cross * walker.heights[last]
        right_pull = pull_on(form, node, high) + cross * walker.heights[first] + right * walker.heights[last]
    return _Cut(
        _between(tally.events, low, node),
        _between(tally.events, node, high),
        _exposure(tally, low, node),
        _exposure(tally, node, high),
        left_pull,
        right_pull,
        left + _squares(tally, low, node),
        cross,
        right + _squares(tally, node, high),
        (_all_events(tally, low, node) + 0.5) / (_all_events(tally, low, high) + 1),
        walker.levels[first - 1] if first > 0 else np.nan,
        walker.levels[last + 1] if last + 1 < walker.size[0] else np.nan,
    )


@inlined
def _quadratic(cut: _Cut, left: float, right: float) -> float:
    own = left * (cut.left_pull - left * cut.left_squares / 2 - right * cut.cross)
    return own + right * (cut.right_pull - right * cut.right_squares / 2)


@inlined
def _guess_step(cut: _Cut, level: float, height: float, scale: float) -> tuple[float, float]:
    """(centre, width) of the step that a split proposes: one Newton step from none."""
    left, right = cut.left_weight, 1 - cut.left_weight
    on_left, on_right = height * cut.left_exposure, height * cut.right_exposure
    pull = left * (cut.right_events - on_right) - right * (cut.left_events - on_left)
    pull += left * height * (cut.right_pull - height * (cut.right_squares + cut.cross))
    pull -= right * height * (cut.left_pull - height * (cut.left_squares + cut.cross))
    stiffness = (left * left * (cut.right_events + on_right) + right * right * (cut.left_events + on_left)) / 2
    curvature = left * left * cut.right_squares - 2 * left * right * cut.cross + right * right * cut.left_squares
    stiffness += max(curvature * height * height, 0.0)
    stiffness += 1 / (scale * scale)
    for rise, weight in ((level - cut.before, right), (cut.after - level, left)):
        if not math.isnan(rise):
            hold = 4 / (3 * scale * scale + rise * rise)
            pull += hold * weight * rise
            stiffness += hold * weight * weight
    return pull / stiffness, 1 / math.sqrt(stiffness)


@inlined
def _odds_of_two(
    cut: _Cut, one: tuple[float, float], left: tuple[float, float], right: tuple[float, float], scale: float
) -> tuple[float, float]:
    """(ln likelihood ratio, prior ratio) of two bins against one, each a (level, height).

    The prior of the edges cancels against the chances of picking the node and of picking the edge.
    """
    gain = cut.left_events * (left[0] - one[0]) - cut.left_exposure * (left[1] - one[1])
    gain += cut.right_events * (right[0] - one[0]) - cut.right_exposure * (right[1] - one[1])
    gain += _quadratic(cut, left[1], right[1]) - _quadratic(cut, one[1], one[1])
    links = 1.0
    if not math.isnan(cut.before):
        links *= _penalty(one[0] - cut.before, scale) / _penalty(left[0] - cut.before, scale)
    if not math.isnan(cut.after):
        links *= _penalty(cut.after - one[0], scale) / _penalty(cut.after - right[0], scale)
    return gain, links * links * student_density(right[0] - left[0], scale)


@inlined
def _split(walker: Walker, tally: Tally, stream: Array) -> bool:
    nodes, levels, heights, size, scale = walker.nodes, walker.levels, walker.heights, walker.size[0], walker.scale[0]
    if size == levels.size or size == nodes[size]:
        return False
    # Bin i has nodes[i] − i free nodes below it.
    free, at, above = below(stream, nodes[size] - size), 0, size
    while above - at > 1:
        middle = (at + above) >> 1
        at, above = (middle, above) if nodes[middle] - middle <= free else (at, middle)
    node = free + at + 1
    cut, one = _cut(walker, tally, at, at, node), (levels[at], heights[at])
    centre, width = _guess_step(cut, one[0], one[1], scale)
    rise = centre + width * student(stream)
    low, high = one[0] - (1 - cut.left_weight) * rise, one[0] + cut.left_weight * rise
    left, right = (low, math.exp(low)), (high, math.exp(high))
    gain, prior = _odds_of_two(cut, one, left, right, scale)
    if not _metropolis(stream, gain, prior / student_density(rise - centre, width)):
        return False
    if tally.form.pull.size:
        raise_range(tally.form, nodes[at], node, left[1] - one[1])
        raise_range(tally.form, node, nodes[at + 1], right[1] - one[1])
    for i in range(size, at, -1):
        nodes[i + 1], levels[i], heights[i] = nodes[i], levels[i - 1], heights[i - 1]
    nodes[at + 1] = node
    levels[at], heights[at] = left
    levels[at + 1], heights[at + 1] = right
    walker.size[0] += 1
    return True


@inlined
def _merge(walker: Walker, tally: Tally, stream: Array) -> bool:
    nodes, levels, heights, size, scale = walker.nodes, walker.levels, walker.heights, walker.size[0], walker.scale[0]
    if size <= walker.least_bins:
        return False
    at = below(stream, size - 1)
    cut = _cut(walker, tally, at, at + 1, nodes[at + 1])
    left, right = (levels[at], heights[at]), (levels[at + 1], heights[at + 1])
    level = cut.left_weight * left[0] + (1 - cut.left_weight) * right[0]
    one = (level, math.exp(level))
    centre, width = _guess_step(cut, one[0], one[1], scale)
    gain, prior = _odds_of_two(cut, one, left, right, scale)
    if not _metropolis(stream, -gain, student_density(right[0] - left[0] - centre, width) / prior):
        return False
    if tally.form.pull.size:
        raise_range(tally.form, nodes[at], nodes[at + 1], one[1] - left[1])
        raise_range(tally.form, nodes[at + 1], nodes[at + 2], one[1] - right[1])
    levels[at], heights[at] = one
    for i in range(at + 1, size - 1):
        nodes[i], levels[i], heights[i] = nodes[i + 1], levels[i + 1], heights[i + 1]
    nodes[size - 1] = nodes[size]
    walker.size[0] -= 1
    return True


@inlined
def _shift_edge(walker: Walker, tally: Tally, stream: Array) -> None:
    if walker.size[0] == 1:
        return
    nodes, at = walker.nodes, 1 + below(stream, walker.size[0] - 1)
    side = 2 * uniform(stream) - 1
    reach = 1 + int(side * side * (nodes[at + 1] - nodes[at - 1]) / 2)
    node = nodes[at] + (reach if side > 0 else -reach)
    if nodes[at - 1] < node < nodes[at + 1]:
        gain = _between(tally.events, nodes[at], node) * (walker.levels[at - 1] - walker.levels[at])
        drop, form = walker.heights[at - 1] - walker.heights[at], tally.form
        gain -= _cost(tally, nodes[at], node, (walker.heights[at - 1] + walker.heights[at]) / 2) * drop
        low, high, change = min(node, nodes[at]), max(node, nodes[at]), drop if side > 0 else -drop
        if form.pull.size:
            gain += change * (pull_on(form, low, high) - change * block(form, low, high, low, high) / 2)
        if accept(stream, gain):
            nodes[at] = node
            if form.pull.size:
                raise_range(form, low, high, change)


@inlined
def _shift_run(walker: Walker, tally: Tally, stream: Array, wide: bool) -> None:
    """Raise one bin or, if `wide`, a run of them, evenly or as a tent."""
    nodes, levels, size, scale = walker.nodes, walker.levels, walker.size[0], walker.scale[0]
    centre = below(stream, size)
    reach = int(math.exp(uniform(stream) * math.log(size))) if wide else 0
    taper = 1 / (reach + 1) if wide and uniform(stream) < 0.6 else 0.0
    first, last = max(centre - reach, 0), min(centre + reach, size - 1)
    links = (int(first > 0) + int(last < size - 1)) * (taper if taper else 1.0)
    form, stiffness = tally.form, _between(tally.events, nodes[first], nodes[last + 1])
    if form.pull.size:
        stiffness += form.stiffness[nodes[first], nodes[last + 1]]
    stiffness *= 0.4 if taper else 1.0
    shift = 1.6 * student(stream) / math.sqrt(stiffness + links / (scale * scale) + 0.2)
    # Along a tent, each factor is the last one times a constant.
    previous, factor = 0.0, math.exp(shift * (1 - taper * (centre - first)))
    start, ratio = factor, math.exp(shift * taper) if taper else 1.0
    gain, prior = 0.0, 1.0
    for i in range(first, min(last + 2, size)):
        own = shift * (1 - taper * abs(i - centre)) if i <= last else 0.0
        if i > 0 and own != previous:
            rise = levels[i] - levels[i - 1]
            prior *= _penalty(rise, scale) / _penalty(rise + own - previous, scale)
        if i <= last:
            gain += own * _between(tally.events, nodes[i], nodes[i + 1])
            change = (factor - 1) * walker.heights[i]
            gain -= change * _cost(tally, nodes[i], nodes[i + 1], walker.heights[i] + change / 2)
            if form.pull.size:
                form.changes[i] = change
        previous, factor = own, factor * ratio if i < centre else factor / ratio
    if form.pull.size:
        gain += gain_of_changes(form, nodes, first, last)
    if abs(shift) < 30 and _metropolis(stream, gain, prior * prior):
        if form.pull.size:
            make_changes(form, nodes, first, last)
        for i in range(first, last + 1):
            levels[i] += shift * (1 - taper * abs(i - centre))
            walker.heights[i] *= start
            start = start * ratio if i < centre else start / ratio


@inlined
def _rescale(walker: Walker, stream: Array) -> None:
    size, scale = walker.size[0], walker.scale[0]
    change = 4 * step(stream) / math.sqrt(size)
    new, ratio = scale * math.exp(change), 1.0
    if walker.least_scale < new < MOST_SCALE:
        for i in range(1, size):
            rise = walker.levels[i] - walker.levels[i - 1]
            ratio *= _penalty(rise, scale) / _penalty(rise, new)
        if accept(stream, 2 * math.log(ratio) - (size - 1) * change):
            walker.scale[0] = new


@inlined
def _stretch(walker: Walker, tally: Tally, stream: Array) -> None:
    """Rescale s and every step together, which the prior does not resist. It frees s where the data are weak."""
    nodes, levels, size = walker.nodes, walker.levels, walker.size[0]
    factor = math.exp(2 * step(stream) * uniform(stream) ** 2)
    if not walker.least_scale < walker.scale[0] * factor < MOST_SCALE:
        return
    pivot, gain, form = 0.0, 0.0, tally.form
    for i in range(size):
        pivot += levels[i] * (_all_events(tally, nodes[i], nodes[i + 1]) + 1 / size)
    pivot /= _all_events(tally, 0, nodes[size]) + 1
    for i in range(size):
        level = pivot + factor * (levels[i] - pivot)
        change = math.exp(level) - walker.heights[i]
        gain += (level - levels[i]) * _between(tally.events, nodes[i], nodes[i + 1])
        gain -= change * _cost(tally, nodes[i], nodes[i + 1], walker.heights[i] + change / 2)
        if form.pull.size:
            form.changes[i] = change
    if form.pull.size:
        gain += gain_of_changes(form, nodes, 0, size - 1)
    if accept(stream, gain):
        if form.pull.size:
            make_changes(form, nodes, 0, size - 1)
        walker.scale[0] *= factor
        for i in range(size):
            levels[i] = pivot + factor * (levels[i] - pivot)
            walker.heights[i] = math.exp(levels[i])
