"""One FIGARO draw of Gaussian events, remapped onto a Gaussian on finer and finer uniform grids."""

from collections.abc import Sequence

import corner
import emcee
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.special import gammaln, ndtr

from runs.common.populations import FAMILIES
from runs.common.showing import colour, describe, interval, print_table, save
from runs.paper.gaussian_study import gaussian_parser, gaussian_setting
from runs.paper.studies import figaro_draws

GRIDS = (10, 40, 160, 640)
LABELS = ("μ", "σ", "log10 α", "log10 β")
PRIOR = np.array([*FAMILIES["gaussian"].values(), (-3, 8)])  # flat in μ, σ and log10 β
WALKERS, STEPS, BURN_IN = 24, 3000, 500


def main(argv: Sequence[str] | None = None) -> None:
    args = gaussian_parser(__doc__).parse_args(argv)
    _, events, figaro = gaussian_setting(args)
    draw = figaro_draws(figaro)[0]
    samples, lines = {}, []
    for bins in GRIDS:
        # Beyond the events the draw is all but empty, and the logarithm of that would steer the fit.
        fine = np.linspace(events.min(), events.max(), 20 * bins + 1)
        shares = draw.pdf((fine[:-1] + fine[1:]) / 2).reshape(bins, -1).sum(axis=1)
        (mu, sigma, log_beta), ess = posterior(fine[::20], shares / shares.sum())
        samples[bins] = np.array([mu, sigma, log_beta + np.log10(bins), log_beta])
        lines.append([bins, *(describe(interval(values)) for values in samples[bins]), f"{ess:.0f}"])
    print_table("One draw on uniform bins: medians and 90 % intervals", ["bins", *LABELS, "effective samples"], lines)
    save(_figure(samples), args.output / "finer-grids.png")


def posterior(edges: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, float]:
    """Samples of (μ, σ, log10 β) under Dirichlet(shares | β K P), and their effective number."""

    def log_posterior(points: np.ndarray) -> np.ndarray:
        allowed = np.clip(points, *PRIOR.T)
        mu, sigma, log_beta = allowed.T[:, :, None]
        masses = np.maximum(np.diff(ndtr((edges - mu) / sigma)), 1e-300)
        a = 10**log_beta * shares.size * masses / masses.sum(axis=1, keepdims=True)
        value = gammaln(a.sum(axis=1)) + ((a - 1) * np.log(shares) - gammaln(a)).sum(axis=1)
        return np.where((allowed == points).all(axis=1), value, -np.inf)

    centres = (edges[:-1] + edges[1:]) / 2
    mean = shares @ centres
    guess = [mean, np.sqrt(shares @ (centres - mean) ** 2), 2.0]
    start = np.random.default_rng(1).normal(guess, [0.01, 0.01, 0.3], (WALKERS, 3))
    sampler = emcee.EnsembleSampler(WALKERS, 3, log_posterior, vectorize=True)
    sampler.run_mcmc(emcee.State(start, random_state=np.random.RandomState(1).get_state()), STEPS)
    chain = sampler.get_chain(discard=BURN_IN, flat=True)
    return chain.T, len(chain) / sampler.get_autocorr_time(discard=BURN_IN, tol=0).max()


def _figure(samples: dict[int, np.ndarray]) -> Figure:
    figure = plt.figure(figsize=(7.5, 7.5))
    spans = np.quantile(np.hstack(list(samples.values())), [0.002, 0.998], axis=1).T
    spans += np.ptp(spans, axis=1, keepdims=True) * [-0.05, 0.05]
    style = {"plot_datapoints": False, "plot_density": False, "no_fill_contours": True, "smooth": 1.2, "levels": [0.9]}
    marks = {"labels": LABELS, "truths": [0, 1, None, None], "truth_color": "k"}
    for i, values in enumerate(samples.values()):
        corner.corner(values.T, fig=figure, bins=70, range=spans, color=colour(i), **style, **marks)
    handles = [Line2D([], [], color=colour(i), label=f"{bins} bins") for i, bins in enumerate(samples)]
    figure.legend(handles=handles, title="90 % contours", frameon=False)
    figure.subplots_adjust(left=0.13, bottom=0.13)
    return figure


if __name__ == "__main__":
    main()
