"""Proposals for the edges, shared by both samplers.

Each redraws the edges inside a run of neighbouring bins. It writes the run's new edges, ends included,
into `proposed`, and returns (first bin, bins before, bins after, ln of the prior and proposal ratios).
Zero bins after means that there is no valid proposal.
"""

import math

from flexbin.core.jit import inlined
from flexbin.core.validation import Array
from flexbin.inference.random import below, step, uniform

LONGEST_RUN = 6

# (bins before, bins after). A pair and its reverse are equally frequent, so the choice cancels.
_JUMPS = (
    *((1, 2), (2, 1)) * 3,
    *((2, 3), (3, 2)) * 2,
    *((1, 3), (3, 1)),
    *((2, 2), (3, 3)),
)


@inlined
def shift(stream: Array, edges: Array, k: int, proposed: Array) -> tuple[int, int, int, float]:
    """Move one edge by a step of random scale."""
    first = below(stream, k - 1)
    # Rare, very fine steps serve data that fill a tiny part of the bounds.
    halvings = 1 + below(stream, 6 if uniform(stream) < 0.9 else 30)
    proposed[0], proposed[2] = edges[first], edges[first + 2]
    proposed[1] = edges[first + 1] + step(stream) * (proposed[2] - proposed[0]) / (1 << halvings)
    return first, 2, (2 if k > 1 and proposed[0] < proposed[1] < proposed[2] else 0), 0.0


@inlined
def jump(stream: Array, edges: Array, k: int, max_bins: int, proposed: Array) -> tuple[int, int, int, float]:
    """Replace up to three bins by up to three, with uniform new edges: births and deaths among them."""
    old, new = _JUMPS[below(stream, len(_JUMPS))]
    first = below(stream, k - old + 1)  # the reverse move has as many runs to choose from
    ratio = 1.0
    if old > k or k - old + new > max_bins:
        new = 0
    else:
        low, span = edges[first], edges[first + old] - edges[first]
        proposed[0], proposed[new] = low, edges[first + old]
        for i in range(1, new):
            proposed[i] = low + span * uniform(stream)
            ratio *= (k - old + i) * span / (i * (edges[k] - edges[0]))
        for i in range(1, old):
            ratio /= (k - old + i) * span / (i * (edges[k] - edges[0]))
        if new == 3 and proposed[1] > proposed[2]:
            proposed[1], proposed[2] = proposed[2], proposed[1]
    return first, old, new, math.log(ratio)


@inlined
def respace(stream: Array, edges: Array, k: int, max_bins: int, proposed: Array) -> tuple[int, int, int, float]:
    """Add or remove one bin in a longer run, keeping the run's pattern of widths.

    On a smooth slope with many events, splitting one bin alone is nearly always refused.
    """
    fewer = 2 + below(stream, LONGEST_RUN - 2)
    old, new = (fewer, fewer + 1) if uniform(stream) < 0.5 else (fewer + 1, fewer)
    first = below(stream, k - old + 1)
    window = 0.25 + 0.5 * uniform(stream)
    ratio = 1.0
    if old > k or k - old + new > max_bins:
        new = 0
    else:
        proposed[0], proposed[new] = edges[first], edges[first + old]
        for i in range(1, new):
            place = (i + window * (uniform(stream) - 0.5)) * old / new  # counted in old bins
            j = int(place)
            width = edges[first + j + 1] - edges[first + j]
            proposed[i] = edges[first + j] + (place - j) * width
            ratio *= (k - old + i) * width * window * old / (new * (edges[k] - edges[0]))
        j = 0
        for i in range(1, old):
            while proposed[j + 1] < edges[first + i]:
                j += 1
            width = proposed[j + 1] - proposed[j]
            place = j + (edges[first + i] - proposed[j]) / width
            ratio /= (k - old + i) * width * window * new / (old * (edges[k] - edges[0]))
            if abs(place * old / new - i) > window / 2:  # the reverse move could not return
                ratio = 0.0
    return first, old, (new if ratio > 0 else 0), math.log(ratio)
