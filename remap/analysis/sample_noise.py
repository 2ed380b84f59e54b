"""How well a finite set of weighted samples, such as a simulation or the injections, knows each cell's mass."""

import numpy as np

from flexbin.core.validation import Array
from flexbin.shared.grid import evenly, running_total

_OUTERMOST = 10  # samples that set the weight and the reach of a tail
_FLOOR = 1e-3  # of the lightest sample, spread over all cells so that none is impossible


def tally(values: Array, weights: Array, nodes: Array) -> tuple[Array, Array]:
    """(mass, its variance / mass²) of each cell between `nodes`.

    For equal weights, the true mass between two neighbouring samples is exponentially distributed about
    one sample's, whatever the population, and so is that beyond either end. So the weight goes to the gaps.
    """
    order = np.argsort(values[weights > 0], kind="stable")
    x, w = values[weights > 0][order], weights[weights > 0][order]
    if not ((x >= nodes[0]) & (x <= nodes[-1])).any():
        return np.zeros(nodes.size - 1), np.ones(nodes.size - 1)
    few = min(_OUTERMOST, x.size - 1)
    reaches = (x[few] - x[: max(few, 1)].mean(), x[-max(few, 1) :].mean() - x[-1 - few])
    below, above = (
        np.abs(np.diff(np.exp(-np.maximum(distance, 0) / max(reach, 1e-12 * np.ptp(nodes)))))
        for distance, reach in zip((x[0] - nodes, nodes - x[-1]), reaches, strict=True)
    )

    # Samples that pile up on a node belong to the cell above it, as events do.
    cuts = np.append(np.nextafter(nodes[:-1], -np.inf), nodes[-1])

    def spread(amounts: Array) -> Array:
        gaps = np.diff(np.interp(cuts, x, running_total((amounts[:-1] + amounts[1:]) / 2)))
        tails = amounts[:_OUTERMOST].mean() * below + amounts[-_OUTERMOST:].mean() * above
        return np.maximum(gaps, 0) + tails + _FLOOR * amounts.min() * np.diff(nodes) / np.ptp(nodes)

    relative = np.maximum(w / w.max(), 1e-100)
    mass = spread(relative)
    # A stretch that happened to miss the heavy weights would look light and certain, so its neighbours count too.
    starts = evenly(x.size, max(int(np.sqrt(x.size) / 3), 1))
    typical = np.add.reduceat(relative**2, starts) / np.add.reduceat(relative, starts)
    squares = relative * np.repeat(typical, np.diff(starts, append=x.size))
    return mass * w.max(), spread(squares) / mass**2


def fluctuation(relative_variance: Array | None, rng: np.random.Generator) -> Array | float:
    """Factors of mean 1 that turn the tallied masses into ones that the true population could have."""
    if relative_variance is None:
        return 1.0
    # The second term keeps a cell possible where the gamma variate underflows.
    return rng.gamma(1 / relative_variance, relative_variance) + 1e-30
