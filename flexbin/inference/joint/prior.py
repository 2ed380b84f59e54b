"""The way in for `fit`: this prior's settings, its limits and its warnings."""

import numpy as np

from flexbin.core.convergence import FEWEST_DRAWS
from flexbin.core.validation import MAX_BINS, affordable, positive, whole
from flexbin.data.catalogue import roundings_of
from flexbin.data.joint_events import JointEvents
from flexbin.data.monte_carlo import cap_warnings, guard_for, noise_warnings
from flexbin.errors import FlexbinError
from flexbin.grid.contraction import COARSE
from flexbin.grid.joint_histograms import JointHistograms
from flexbin.inference.joint.layout import JointLayout
from flexbin.inference.joint.pair_moves import MAX_TERMS
from flexbin.inference.joint.target import JointChain, JointTarget, too_thin
from flexbin.inference.linked.prior import limits_reached, most_bins
from flexbin.inference.target import Setup

MAX_POINTS = 50_000_000  # samples and injections together
_EFFECTIVE = 0.15  # the share of the found injections that typically counts


def set_up(
    events: JointEvents, *, draws: int, max_bins: int | None, lattice: int | None, max_variance: float | None
) -> Setup[JointChain]:
    domain, root = events.domain, np.cbrt(events.n_events)
    max_bins = most_bins(max_bins, events.n_events)
    cells = whole("lattice", max(128, int(8 * root) + 64) if lattice is None else lattice, 2, MAX_BINS)
    cap = guard_for(events.n_events) if max_variance is None else positive("max_variance", max_variance)
    per_draw = 2 * len(domain.pairs) * COARSE**2 + 6 * len(domain) * cells
    affordable("Storing the draws", draws * per_draw, "Ask for fewer draws.")
    _refuse_too_many(events, cells, cap)
    # Far narrower cells than the errors would show nothing, and would let needles fit the noise.
    layout = JointLayout.of(events, cells, min(0.2, 6 / np.sqrt(events.n_events)) if lattice is None else 0.0)
    data = layout.data(events, min(max_bins, cells), cap, max_variance is None)
    along = zip(roundings_of(events.catalogue), layout.nodes, strict=True)
    rounded = [rounding is not None and x.size < 0.7 * cells for rounding, x in along]
    target = JointTarget(layout, data, events, max(draws, FEWEST_DRAWS))

    def warnings(chain: JointChain) -> list[str]:
        found = [
            f"In {name}: {text}"
            for name, factor, own in zip(domain.names, chain.draws.factors, rounded, strict=True)
            for text in limits_reached(factor, max_bins, cells, own)
        ]
        effect = "It acts as a prior against narrow features, and against ranges with few samples or injections."
        customary = noise_warnings(float(np.median(chain.draws.variance))) * (max_variance is not None)
        found += _pressed(float(chain.detections.mean()), events.n_events) * (max_variance is None)
        return found + cap_warnings(chain.pressure, cap, 0.05, effect) + customary + _too_dependent(chain.draws)

    return Setup(target, {"max_bins": max_bins, "lattice": cells, "max_variance": cap}, warnings)


def _refuse_too_many(events: JointEvents, cells: int, cap: float) -> None:
    catalogue, n = events.catalogue, events.n_events
    found = None if catalogue.selection is None else events.detections
    points = (0 if catalogue.offsets is None else len(catalogue.values)) + (0 if found is None else len(found.values))
    if points > MAX_POINTS:
        raise FlexbinError(f"There are {points:,} samples and injections; the limit is {MAX_POINTS:,}. Thin them.")
    if catalogue.offsets is not None:
        affordable("The table of events", 4 * n * max(cells, COARSE**2), "Fit a subset, or point estimates.")
    if found is not None and found.noisy and n**2 / len(found.values) > cap:
        raise too_thin(events, cap, 0.0, n**2 / (_EFFECTIVE * len(found.values)))


def _pressed(detections: float, n: int) -> list[str]:
    """The terms against noise lower the sampler's level by as much as they hold back the shape."""
    return [
        f"The terms against noise pressed hard on this fit: under them it would expect {detections:,.0f} of the {n:,} "
        "events. Its rate is corrected for that, but its sharpest features are flattened. Use more samples or "
        "injections, or compare it with a fit under max_variance."
    ] * bool(n - detections > max(np.sqrt(n), 0.03 * n))


def _too_dependent(chain: JointHistograms) -> list[str]:
    """Nearly all of a sharply dependent population lies in the few coarse cells along a ridge."""
    names, few, warnings = chain.domain.names, chain.thinned(21), []
    for p, (a, b) in enumerate(chain.domain.pairs):
        masses = few.pair_masses(a, b)
        joint = np.mean(masses / masses.sum(axis=(1, 2), keepdims=True), axis=0) + 1e-300
        information = np.sum(joint * np.log(joint / (np.outer(joint.sum(axis=1), joint.sum(axis=0)) + 1e-300)))
        if information > 0.8 or np.mean(chain.n_terms[:, p] >= MAX_TERMS - 1) > 0.1:
            warnings.append(
                f"{names[a]} and {names[b]} are so tightly dependent that their grid of {COARSE} by {COARSE} cells "
                "is too coarse, and their joint density comes out too wide. Replace one by its difference from, or "
                "ratio to, the other."
            )
    return warnings
