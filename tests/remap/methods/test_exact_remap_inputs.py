"""Inputs on which the exact remap, or the comparison by evidence, could give a plausible wrong number."""

from itertools import permutations

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import flexbin
import remap
from flexbin import FlexbinError
from flexbin.core.threads import Threads
from flexbin.shared.files import Checkpoint
from oracles import QUICK
from remap.priors.space import Space
from remap.sampling.context import Context
from remap.sampling.importance import weigh
from remap.sampling.modes import MANY_MODES

X, SHORT = np.random.default_rng(1).normal(size=60), {"ess": 100, **QUICK}
BOUNDS = {"redshift": (0, 1), "chi_eff": (-1, 1)}
EVENTS = np.random.default_rng(2).uniform(0.1, 0.9, (30, 2))
FACTORS = remap.get_model("gwtc3", {"kappa": 2, "mu_chi": 0.5, "sigma_chi": 0.3})


def weighed(centres, widths, shares, start=None, scouts=None):
    """Of Gaussian modes whose integral is 1: (the chain, each mode's share of it)."""
    space = Space({f"p{i}": (0, 1) for i in range(centres.shape[1])})
    context = Context(name="toy", space=space, seed=1, threads=Threads(1), progress=False, checkpoint=Checkpoint())

    def each(unit):
        squares = (((unit[:, None] - centres) ** 2).sum(axis=2)) / widths**2
        return np.log(shares) - squares / 2 - len(space) * np.log(widths * np.sqrt(2 * np.pi))

    request = list(space.free), 1000, 5000, None, Checkpoint(), start, scouts
    chain = weigh(context, lambda unit: logsumexp(each(unit), axis=1), *request)[0]
    return chain, np.bincount(each(chain.unit).argmax(axis=1), minlength=len(centres)) / len(chain.unit)


@pytest.mark.parametrize("share, known, scouts", [(0.9, 1, None), (0.3, 0.3, 8)], ids=["a remap", "an earlier pass"])
def test_a_narrow_mode_that_only_the_start_knows_is_kept(share, known, scouts):
    rng, centres, widths = np.random.default_rng(1), np.repeat([[0.3], [0.75]], 3, axis=1), np.array([0.05, 0.001])
    own = (rng.random(256) < known).astype(int)
    start = rng.normal(centres[own], widths[own, None])
    chain, found = weighed(centres, widths, [1 - share, share], start, scouts)
    assert found[1] == pytest.approx(share, abs=0.05) and not chain.warnings
    assert chain.log_evidence[0] == pytest.approx(0, abs=3 * chain.log_evidence[1])


def test_components_that_change_places_are_searched_for_again_and_warned_of():
    components = np.array([[0.2, 0.4], [0.5, 0.7], [0.8, 0.6]])
    centres = np.array([np.ravel(order) for order in permutations(components)])
    chain, found = weighed(centres, np.full(6, 0.01), np.full(6, 1 / 6), scouts=8)
    assert found == pytest.approx(1 / 6, abs=0.05) and chain.warnings == [MANY_MODES]
    assert chain.log_evidence[0] == pytest.approx(0, abs=3 * chain.log_evidence[1])


def test_a_model_takes_the_bounds_of_the_posterior_that_it_is_compared_with():
    finished = remap.run(X, stats.norm(), bounds=(-9, 9), evidence=True, **SHORT)
    factor = remap.compare(X, [finished, "uniform"], **SHORT).models[1]["log_bayes_factor"]["value"]
    assert factor == pytest.approx(-60 * np.log(18) - stats.norm.logpdf(X).sum(), abs=0.05)


def test_evidences_under_different_selections_are_not_ranked():
    options = {"bounds": (-9, 9), "evidence": True, "p_det": stats.norm(0, 3).cdf, **SHORT}
    finished = remap.run(X, stats.norm(), **options)
    assert len(remap.compare(X, [finished, "uniform"], **options).posteriors) == 2
    with pytest.raises(FlexbinError, match="cannot be ranked"):
        remap.compare(X, [finished, "uniform"], **options | {"p_det": stats.norm(1, 3).cdf})


def test_each_model_of_a_comparison_lays_the_events_out_as_it_would_alone():
    catalogue = flexbin.Catalogue(EVENTS, parameters=list(BOUNDS), p_det=lambda x: np.exp(-x[:, 0]))
    options = {"bounds": BOUNDS, "cosmology": "70,0.9", **SHORT}
    comparison = remap.compare(catalogue, [FACTORS, "uniform"], **options)
    alone = remap.run(catalogue, FACTORS, evidence=True, **options)
    assert comparison.posteriors["gwtc3"].log_evidence == alone.log_evidence
    with pytest.raises(FlexbinError, match="concerns only a comoving axis"):
        remap.compare(catalogue, ["uniform"], **options)
    first = remap.compare(catalogue, [FACTORS, "uniform"], bounds=BOUNDS, **SHORT)
    assert remap.compare(catalogue, list(first.posteriors.values())).models == first.models
    by_position = remap.Model(lambda x, a: np.exp(a * x[:, 0]), {"a": 2})
    swapped = remap.compare(catalogue, [by_position], bounds=dict(reversed(BOUNDS.items())), **SHORT)
    assert any("in the catalogue's order" in text for text in swapped.warnings)


def test_a_model_without_an_evidence_is_not_called_ruled_out(monkeypatch):
    monkeypatch.setattr("remap.methods.direct.find_spec", lambda _: None)
    monkeypatch.setattr("remap.methods.sampled.weigh", lambda *_: (None, 0))
    model = remap.get_model("gaussian", {"sigma": 1})
    table = str(remap.compare(X, [model, "uniform"], bounds=(-9, 9), grid=256, **SHORT))
    assert "needs dynesty" in table and "ruled out" not in table
