"""Other packages' models and priors give here what they give at home."""

from functools import partial

import numpy as np
import pytest
from scipy import integrate, stats

import remap
from flexbin import FlexbinError
from oracles import QUICK
from remap.models.factor import part_of
from remap.models.model import definition_of
from remap.priors.space import Space, as_prior, describe_prior

newer_scipy = pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs SciPy's newer distributions")
MASSES = {"mass_1_source": (6, 100), "mass_ratio": (0.1, 1)}
POINTS = np.array([[8, 0.9], [9, 0.85], [14, 0.7], [35, 0.8], [60, 0.4]])
DATASET = {"mass_1": POINTS[:, 0], "mass_ratio": POINTS[:, 1]}
PEAK = {"alpha": 3.4, "beta": 1.1, "mmin": 5, "mmax": 87, "lam": 0.04, "mpp": 34, "sigpp": 3.6, "delta_m": 4.8}
UNIT = np.linspace(0.01, 0.99, 12).reshape(3, 4)


def in_proportion(ours, theirs, within):
    assert ours / theirs == pytest.approx(np.median(ours / theirs), rel=within)


class Forgetful:
    """Keeps something of the first points that it sees, in an attribute and in a dictionary."""

    def __init__(self):
        self.logs, self.more, self.built = None, {}, []

    def __call__(self, dataset, slope):
        if self.logs is None:
            self.logs = np.log(dataset["a"])
            self.built.append(len(self.logs))
        return np.exp(slope * self.logs) * self.more.setdefault("a", dataset["a"])


@pytest.mark.parametrize(
    "wrap",
    [
        lambda model: [model],
        lambda model: [partial(model)],
        lambda model: [lambda dataset, slope: model(dataset, slope)],
        lambda model: [remap.Factor(lambda a, slope: model({"a": a}, slope), "a")],
    ],
)
def test_a_model_with_a_memory_is_right_on_any_points_in_any_order(wrap):
    theirs = Forgetful()
    shape = part_of(remap.get_model(wrap(theirs)).factors["a"]).shape
    theirs.built.clear()
    for slope in 1.0, 2.0:
        for x in np.array([1.0, 2, 3]), np.array([4.0, 5, 6]), np.array([7.0]):
            assert shape.densities(x, {"slope": np.array([slope])}, 1)[0] == pytest.approx(x ** (slope + 1))
    assert theirs.built == [3, 3, 1] and theirs.logs is None and not theirs.more


def test_a_function_that_refuses_most_values_is_tried_within_its_priors():
    def fussy(dataset, k):
        if not 300 < k < 400:
            raise ValueError("k is out of range")
        return dataset["a"] ** (k / 350)

    assert remap.get_model(fussy, {"k": (310, 390)}).pdf([0.3], (0, 1), k=350) == pytest.approx(0.6, rel=1e-3)
    with pytest.raises(FlexbinError, match="k is out of range"):
        remap.get_model([fussy])


@pytest.fixture
def models():
    return pytest.importorskip("gwpopulation").models


@pytest.mark.peers
def test_a_used_mass_class_with_its_own_mass_ratio(models):
    class Own(models.mass.SinglePeakSmoothedMassDistribution):
        def p_q(self, dataset, beta, mmin, delta_m):
            return super().p_q(dataset, beta, mmin, delta_m)

    used = Own()
    used({key: column[::-1] for key, column in DATASET.items()}, **PEAK)
    function = part_of(remap.get_model([used]).factors["mass_ratio"]).shape.densities
    for rows in [0, 1, 2, 3, 4], [1, 0, 3, 4, 2], [1], [0, 1, 2, 3, 4]:
        found = function(POINTS[rows, ::-1], {key: np.array([value]) for key, value in PEAK.items()}, 1)
        assert found[0] == pytest.approx(Own()(DATASET, **PEAK)[rows])


@pytest.mark.peers
def test_splines_follow_their_points_and_knots(models):
    make, heights = models.spin.SplineSpinMagnitudeIdentical, {f"fa{i}": f for i, f in enumerate([0.0, 2, 1, -1, 3])}
    model, x = remap.get_model(make()), np.array([[0.1, 0.2], [0.3, 0.15], [0.35, 0.25]])
    for top in 1, 0.6:
        values = heights | {f"a{i}": top * i / 4 for i in range(5)}
        theirs = make()({"a_1": x[:, 0], "a_2": x[:, 1]}, **values)
        in_proportion(model.pdf(x, {"a_1": (0, 1), "a_2": (0, 1)}, **values), theirs, 0.02)

    model, values = remap.get_model(models.mass.InterpolatedPowerlaw(nodes=5)), {"alpha": 2, "mmin": 5, "mmax": 87}
    values |= {f"fmass{i}": f for i, f in enumerate([0.0, 1, -1, -2, 4])} | {"delta_m": 3}
    for top in 100, 70:
        values |= {f"mass{i}": knot for i, knot in enumerate(np.geomspace(2, top, 5))}
        theirs = models.mass.InterpolatedPowerlaw(nodes=5).p_m1(DATASET, **values)
        in_proportion(model.pdf(POINTS[:, 0], (3, 1e4), **values), theirs, 1e-3)


@pytest.mark.peers
def test_a_mass_class_that_renames_and_checks_its_parameters(models):
    class TwoTapers(models.mass.SinglePeakSmoothedMassDistribution):
        variable_names = frozenset({*PEAK, "mlow_1", "mlow_2", "rise_1", "rise_2"} - {"mmin", "delta_m"})

        def __call__(self, dataset, beta, mlow_1, mlow_2, rise_1, rise_2, **rest):
            if min(mlow_1, mlow_2) < self.mmin:
                raise ValueError("too light")
            primary = self.p_m1(dataset, mmin=mlow_1, delta_m=rise_1, **rest)
            return primary * self.p_q(dataset, beta=beta, mmin=mlow_2, delta_m=rise_2)

    class Tilted(TwoTapers):
        def __call__(self, dataset, **values):
            return super().__call__(dataset, **values) * dataset["mass_ratio"]

    shared = {key: PEAK[key] for key in ("alpha", "mmax", "lam", "mpp", "sigpp")}
    values = shared | {"beta": 1.1, "mlow_1": 5.5, "rise_1": 4, "mlow_2": 3, "rise_2": 6}
    for make in TwoTapers, Tilted:
        in_proportion(remap.get_model([make()]).pdf(POINTS, MASSES, **values), make()(DATASET, **values), 0.02)
    alone = remap.get_model(TwoTapers()).pdf(POINTS[:, 0], (6, 100), **shared, mlow_1=5.5, rise_1=4)
    in_proportion(alone, TwoTapers().p_m1(DATASET, **shared, mmin=5.5, delta_m=4), 1e-3)


@pytest.mark.peers
def test_a_spin_or_redshift_model_serves_alone(models):
    rng, evolution = np.random.default_rng(1), models.redshift.PowerLawRedshift(z_max=1.5)
    grid = np.linspace(1e-4, 1.5, 500)
    below = integrate.cumulative_trapezoid(evolution({"redshift": grid}, lamb=2.7), grid, initial=0)
    spins, redshifts = rng.normal(0.1, 0.2, 400), np.interp(rng.random(400), below / below[-1], grid)
    for model, bounds, events, priors, truth in [
        (models.spin.gaussian_chi_eff, {"chi_eff": (-1, 1)}, spins, {"mu_chi_eff": (-1, 1), "sigma_chi_eff": 0.2}, 0.1),
        (evolution, (0, 1.5), redshifts, {"lamb": (-5, 10)}, 2.7),
    ]:
        found = remap.run(events, model, priors=priors, bounds=bounds, ess=100, **QUICK)
        samples = found.samples[next(iter(priors))]
        assert samples.mean() == pytest.approx(truth, abs=3 * samples.std()) and samples.std() < truth / 4
    with pytest.raises(FlexbinError, match="not of chi_eff"):
        remap.get_model(models.mass.SinglePeakSmoothedMassDistribution()).draw_parameters({"chi_eff": (0, 1)})


def same_prior(given, right, text):
    prior = as_prior("a", as_prior("a", given))
    assert prior.ppf(UNIT) == pytest.approx(right.ppf(UNIT)) and describe_prior(prior) == text
    assert prior.logpdf(right.ppf(UNIT)) == pytest.approx(right.logpdf(right.ppf(UNIT)))
    assert prior.support() == pytest.approx(right.support())


@newer_scipy
def test_scipys_newer_distributions_as_priors():
    same_prior(stats.Normal(mu=2, sigma=3), stats.norm(2, 3), "Normal(mu=2.0, sigma=3.0)")
    same_prior(stats.Uniform(a=1, b=3), stats.uniform(1, 2), "Uniform(1, 3)")
    cut = "truncate(StandardNormal(), lb=-1.0, ub=2.0)"
    same_prior(stats.truncate(stats.Normal(), -1, 2), stats.truncnorm(-1, 2), cut)
    for bad in stats.Binomial(n=5, p=0.5), stats.Normal(sigma=-1), stats.Normal(mu=[1, 2]), stats.norm([1, 2]):
        with pytest.raises(FlexbinError, match="The prior of a"):
            as_prior("a", bad)


@newer_scipy
def test_scipys_newer_distributions_as_models_and_in_a_run():
    x = np.array([0.5, 2, 2.9])
    for model, values in (stats.Normal(mu=2, sigma=3), {}), (stats.Normal, {"mu": 2, "sigma": 3}):
        right = stats.truncnorm.pdf(x, -2 / 3, 1, 2, 3)
        assert remap.get_model(model).pdf(x, (0, 5), **values) == pytest.approx(right, rel=1e-4)
    with pytest.raises(FlexbinError, match="discrete"):
        remap.get_model(stats.Binomial(n=5, p=0.5))

    events, rate = np.random.default_rng(1).normal(1, 1, 25), stats.exp(stats.Normal(mu=3, sigma=0.01))
    priors = {"mu": stats.Normal(mu=0, sigma=0.2), "sigma": 1}
    found = remap.run(
        events, stats.Normal, priors=priors, bounds=(-9, 9), rate="fitted", rate_prior=rate, ess=400, **QUICK
    )
    assert found.samples["mu"].mean() == pytest.approx(events.mean() / 2, abs=0.03)
    assert found.rate.mean() == pytest.approx(np.exp(3), rel=0.005)
    assert found.settings["rate_prior"] == "exp(Normal(mu=3.0, sigma=0.01))"


@pytest.fixture
def bilby():
    return pytest.importorskip("bilby.core.prior")


@pytest.mark.peers
def test_bilbys_priors(bilby):
    same_prior(bilby.Uniform(1, 3, name="a"), stats.uniform(1, 2), "Uniform(1, 3)")
    same_prior(bilby.LogUniform(1, 30), stats.loguniform(1, 30), "LogUniform(1, 30)")
    same_prior(bilby.Gaussian(2, 3, latex_label="$a$"), stats.norm(2, 3), "Gaussian(mu=2, sigma=3)")
    same_prior(bilby.PowerLaw(2, 0, 4), stats.powerlaw(3, 0, 4), "PowerLaw(alpha=2, minimum=0, maximum=4)")
    same_prior(bilby.LogNormal(0, 2), stats.lognorm(2), "LogNormal(mu=0, sigma=2)")
    assert as_prior("a", bilby.DeltaFunction(3)) == 3.0
    assert as_prior("a", bilby.SymmetricLogUniform(1, 100)).ppf(np.array([0.25, 0.75])) == pytest.approx([-10, 10])
    tables = (bilby.Interped(np.arange(3.0), np.array(heights)) for heights in ([1.0, 2, 3], [3.0, 2, 1]))
    assert len({describe_prior(as_prior("a", table)) for table in tables}) == 2


@pytest.mark.peers
def test_bilbys_conditional_priors_are_right_or_refused(bilby):
    def up_to(top):
        return bilby.ConditionalUniform(lambda reference, b: {"maximum": top(b)}, minimum=3, maximum=10)

    shares = {f"s{i}": bilby.DirichletElement(order=i, n_dimensions=3, label="s") for i in range(2)}
    theirs = bilby.ConditionalPriorDict({"b": bilby.Uniform(3, 10), "a": up_to(lambda b: b), **shares})
    model = remap.get_model(lambda x, b, a, s0, s1: x, theirs)
    ours = Space(definition_of(model).priors).values(UNIT)
    for i, unit in enumerate(UNIT):
        assert [column[i] for column in ours.values()] == pytest.approx(theirs.rescale(list(ours), unit))
    joint = bilby.MultivariateGaussian(bilby.MultivariateGaussianDist(["a", "b"]), "a")
    for bad in bilby.Constraint(0, 1), up_to(lambda b: min(b, 8)), up_to(lambda b: b / 2), joint, bilby.Categorical(3):
        with pytest.raises(FlexbinError, match="The prior of a"):
            as_prior("a", bad)
