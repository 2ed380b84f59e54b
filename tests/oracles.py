"""Independent, plain calculations that the fast code is held to, and data that several tests share."""

import itertools

import numpy as np
import pytest
from scipy import stats
from scipy.special import gammainc, gammaln, logsumexp

import flexbin
from flexbin.storage.checkpoint import Checkpoint

QUICK = {"seed": 1, "progress": False}
SOURCES = 3000


def quick_fit(data, bounds=None, **options):
    return flexbin.fit(data, bounds, **{"draws": 2000, **QUICK, **options})


def exact_bin_count(x, bounds, max_count, max_bins=16, cells=1500, exposure=lambda x: x):
    """P(K), by a forward recursion over a grid of edges. `exposure` is cumulative."""
    low, high = bounds
    grid = np.concatenate([[low], low + (np.arange(cells) + 0.5) * (high - low) / cells, [high]])
    below = np.searchsorted(np.sort(x), grid)
    below[-1] = len(x)
    n, v = np.maximum(below - below[:, None], 0), exposure(grid) - exposure(grid)[:, None]
    counts = np.arange(len(x) + 1)
    factor = gammaln(counts + 1) + np.log(gammainc(counts + 1, max_count) / max_count)
    with np.errstate(all="ignore"):
        terms = np.where(v > 0, factor[n] - n * np.log(v), -np.inf)
    reach, evidence = terms[0], []
    for k in range(1, max_bins + 1):
        evidence.append(reach[-1] + gammaln(k) - (k - 1) * np.log(cells))
        reach = logsumexp(reach[:-1, None] + terms[:-1], axis=0)
    return np.exp(evidence - logsumexp(evidence))


def total_variation(n_bins, probabilities):
    found = np.bincount(n_bins, minlength=len(probabilities) + 1)[1:] / len(n_bins)
    return np.abs(found - np.pad(probabilities, (0, len(found) - len(probabilities)))).sum() / 2


def selected_catalogue():
    """Errors of 0.25; seen if the measurement plus noise of 0.8 exceeds 0.9, so that p_det spans 1e-6 to 1.

    The samples are drawn under a tilted prior and weighted back, and the selection is given by injections.
    """
    rng = np.random.default_rng(11)

    def observe(true):
        measured = true + 0.25 * rng.normal(size=true.size)
        return measured, measured + 0.8 * rng.normal(size=true.size) > 0.9

    measured, seen = observe(stats.truncnorm(-3, 4).rvs(SOURCES, random_state=rng))
    samples = [rng.normal(m + 0.5 * 0.25**2, 0.25, rng.integers(150, 300)) for m in measured[seen]]
    injected = rng.triangular(-3.3, -3.3, 4.5, 3_000_000)
    found = injected[observe(injected)[1]]
    weights = 1 / (injected.size * stats.triang(0, -3.3, 7.8).pdf(found))
    return flexbin.Catalogue.from_samples(samples, [np.exp(-0.5 * s) for s in samples], injections=(found, weights))


def linked_fit(data, bounds=None, proposals=1_500_000, **options):
    """Short, and so not always converged."""
    return flexbin.fit(
        data, bounds, **{"heights": "linked", "draws": 1000, "max_proposals": proposals, **QUICK, **options}
    )


def resumed(monkeypatch, after, compute, checkpoint):
    """The result of a run that is interrupted at its checkpoint number `after`, and then carries on."""
    offers, offer = itertools.count(1), Checkpoint.offer

    def interrupt(self, snapshot):
        offer(self, snapshot)
        if next(offers) == after:
            self.save()
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Checkpoint, "offer", interrupt)
        compute(checkpoint=checkpoint)
    assert checkpoint.exists()
    return compute(checkpoint=checkpoint, resume=True)
