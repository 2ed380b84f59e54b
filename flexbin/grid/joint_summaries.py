"""The numbers that a joint fit is judged by."""

from collections.abc import Mapping, Sequence

import numpy as np

from flexbin.core.validation import Array
from flexbin.grid.joint_histograms import JointHistograms


def watched(draws: JointHistograms, probes: Mapping[str, Sequence[float]]) -> dict[str, Array]:
    """`probes` has, by parameter, where its marginal density is watched."""
    names = draws.domain.names
    found = {"log-likelihood": draws.log_likelihood, "total rate": draws.total_rate}
    for name, factor, marginal in zip(names, draws.factors, draws.marginals, strict=True):
        found[f"bin count of {name}"], found[f"step scale of {name}"] = factor.n_bins, np.asarray(factor.scales)
        densities = zip(probes[name], marginal.pdf(np.array(probes[name])).T, strict=True)
        found |= {f"density of {name} at {x:.10g}": column for x, column in densities}
    for p, (a, b) in enumerate(draws.domain.pairs):
        pair, ramps = f"{names[a]}, {names[b]}", np.outer(draws.basis[a, -1], draws.basis[b, -1]).ravel()
        found[f"association of {pair}"] = np.einsum("dc,c->d", np.log(draws.tables[:, p]), ramps)
        # R-hat is all noise for a flag that is hardly ever flipped.
        if 0.05 < np.mean(dependent := draws.dependent[:, p]) < 0.95:
            found[f"dependence of {pair}"] = dependent.astype(int)
    if draws.taper is not None:
        found["place of the taper"], found["width of the taper"] = draws.taper.values.T
    return found
