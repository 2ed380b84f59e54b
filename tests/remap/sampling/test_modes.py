"""Both samplers, on likelihoods whose modes and evidence are known."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp, ndtr, ndtri

import remap
from flexbin.core.threads import Threads
from flexbin.storage.checkpoint import Checkpoint
from oracles import QUICK
from remap.priors.space import Space
from remap.sampling.chain import sample
from remap.sampling.context import Context
from remap.sampling.importance import pareto_k, weigh
from remap.sampling.modes import send_scouts
from remap.sampling.nested import log_evidence


def context_of(ndim, seed):
    space = Space({f"p{i}": (0, 1) for i in range(ndim)})
    return Context(name="toy", space=space, seed=seed, threads=Threads(1), progress=False, checkpoint=Checkpoint())


def run(sampler, log_likelihood, ndim, seed, start=None):
    context = context_of(ndim, seed)
    request = context, log_likelihood, list(context.space.free), 1000, 5000, None, Checkpoint()
    return sample(*request) if sampler == "emcee" else weigh(*request, start)[0]


def two_modes(share, narrow):
    """Its integral is 1, and `share` of that is in a narrow mode, on a wide but shallow basin."""

    def log_likelihood(unit):
        wide = stats.norm.logpdf(unit, 0.3, 0.05).sum(axis=1)
        return np.logaddexp(np.log1p(-share) + wide, np.log(share) + stats.t.logpdf(unit, 8, 0.75, narrow).sum(axis=1))

    return log_likelihood


@pytest.mark.parametrize("sampler", ["emcee", "importance"])
@pytest.mark.parametrize("share, seed", [(0.2, 1), (0.7, 2), (1 - 1e-7, 3)])
def test_each_mode_gets_its_share(sampler, share, seed):
    elsewhere = np.random.default_rng(seed).normal(0.3, 0.05, (50, 3))  # a remap that knows only the wide mode
    chain = run(sampler, two_modes(share, 0.001), 3, seed, elsewhere)
    if chain is None and share > 0.99:  # so poor a start may leave it to emcee, but the searches alone must do
        chain = run(sampler, two_modes(share, 0.001), 3, seed)
    assert np.mean(chain.unit[:, 0] > 0.6) == pytest.approx(share, abs=0.05) and chain.diagnostics["converged"]
    if sampler == "importance":
        assert chain.log_evidence[0] == pytest.approx(0, abs=3 * chain.log_evidence[1])


def test_the_searches_seldom_miss_a_narrow_mode():
    def log_likelihood(z):
        """As `two_modes(0.2, 0.001)`, but quicker."""
        wide, narrow = (ndtr(z) - 0.3) / 0.05, (ndtr(z) - 0.75) / 0.001
        return np.logaddexp(6 - (wide**2).sum(axis=1) / 2, 16.3 - 4.5 * np.log1p(narrow**2 / 8).sum(axis=1))

    ends = [ndtr(send_scouts(log_likelihood, 3, np.random.RandomState(seed)).z) for seed in range(30)]
    # The number that arrive is nearly Poisson, so all miss it in under 2 % of runs.
    assert np.mean([np.sum(np.abs(own - 0.75).max(axis=1) < 0.05) for own in ends]) > 4


def test_a_narrow_line_beside_a_bump_is_found_whatever_the_seed():
    rng = np.random.default_rng(3)
    x = np.r_[rng.random(200), rng.normal(0.3, 0.04, 70), rng.normal(0.7, 0.002, 30)]
    priors = {"f": (0, 0.5), "mu": (0.1, 0.9), "sigma": (0.001, 0.1)}
    model = remap.Model(cdf=lambda x, f, mu, sigma: (1 - f) * x + f * ndtr((x - mu) / sigma), priors=priors)
    for seed in range(3):  # by quadrature, the line has e^17 times the bump's mass
        posterior = remap.run(x, model, bounds=(0, 1), ess=100, grid=1024, **QUICK | {"seed": seed})
        assert posterior.samples["mu"].min() > 0.69 and posterior.converged


@pytest.mark.slow
def test_the_stated_error_of_the_evidence_is_its_scatter():
    def funnel(unit):
        """With the prior, ln of the width is normal, and the other two are normal with that width."""
        z = ndtri(unit)
        inner = stats.norm.logpdf(z[:, 1:], 0.3, 0.1 * np.exp(z[:, :1] / 2)) - stats.norm.logpdf(z[:, 1:])
        return inner.sum(axis=1)

    values, errors = np.transpose([run("importance", funnel, 3, seed).log_evidence for seed in range(12)])
    assert 0.001 < stats.chi2.sf(np.sum((values / errors) ** 2), 12) < 0.999


@pytest.mark.parametrize("shape", [-0.3, 0.3, 0.9])
def test_the_shape_of_the_weights_tail(shape):
    weights = stats.genpareto.rvs(shape, size=100_000, random_state=1)
    assert pareto_k(np.log(weights)) == pytest.approx(shape, abs=0.15)


def test_an_evidence_above_the_chains_likelihood_is_noticed():
    def log_likelihood(unit):
        return logsumexp([-(((unit[:, 0] - 0.2) / 0.05) ** 2), 20 - ((unit[:, 0] - 0.7) / 0.05) ** 2], axis=0)

    spread = np.random.default_rng(1).normal(0, 0.05 / 2**0.5, (1000, 1))  # of a chain that stays in one mode
    lesser, greater = (log_likelihood(place + spread) for place in (0.2, 0.7))
    _, warnings, missed = log_evidence(log_likelihood, 1, 50, context_of(1, 1), lesser)
    assert missed and "missed a mode" in warnings[0]
    assert log_evidence(log_likelihood, 1, 50, context_of(1, 1), greater)[1:] == ([], False)
