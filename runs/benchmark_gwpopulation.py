"""The four-dimensional gwtc3 likelihood beside gwpopulation's, on the same samples, model and cores.

It needs the `benchmark` extra. Each side may use every core, and times are by the wall clock.
"""

import argparse
import logging
import os
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import flexbin
import remap
from binaries import BOUNDS, EVENTS, INJECTIONS, SCALE, read_catalogue, slope_model
from flexbin.core.threads import Threads
from flexbin.shared.files import Checkpoint
from remap.analysis.run import make_job
from remap.methods.direct_joint import JointTarget
from remap.sampling.chain import WALKERS
from showing import print_table

THEIR_NAMES = {"gamma": "alpha", "m_min": "mmin", "m_max": "mmax", "mu": "mpp", "sigma": "sigpp", "delta_m": "delta_m"}
THEIR_NAMES |= {"beta_q": "beta", "kappa": "lamb", "mu_chi": "mu_chi_eff", "sigma_chi": "sigma_chi_eff"}
COMPARED = 100  # posterior samples
QUIET: dict[str, Any] = {"seed": 1, "progress": False}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, metavar="DATA_DIR", help=f"holds {EVENTS} and {INJECTIONS}")
    parser.add_argument("--reconstruction", type=Path, default=Path("output/gwtc3_joint/rec.h5"), help="made if absent")
    parser.add_argument("--no-nearest", action="store_true", help="leave out the reconstruction and its remap")
    args = parser.parse_args()
    warnings.simplefilter("ignore", flexbin.FlexbinWarning)
    catalogue = read_catalogue(args.data)

    remap.run(catalogue, "gwtc3", bounds=BOUNDS, priors=_all_fixed_but_one(), max_steps=16, **QUIET)  # compiles
    direct_time, direct = _timed(lambda: remap.run(catalogue, "gwtc3", bounds=BOUNDS, ess=1000, **QUIET))
    chosen = np.linspace(0, len(direct) - 1, COMPARED).astype(int)
    values = {name: column[chosen] for name, column in direct.samples.items()}
    theirs = [_their_parameters({name: column[i] for name, column in values.items()}) for i in range(COMPARED)]

    ours = {name: _our_times(catalogue, model, values) for name, model in _models().items()}
    tables = [_inside(pd.read_csv(args.data / name)) for name in (EVENTS, INJECTIONS)]
    # Theirs averages p / prior over an event's samples; ours divides that by the average of 1 / prior.
    offset = np.log((1 / tables[0]["prior"]).groupby(tables[0]["event"]).mean()).sum()
    offset += catalogue.n_events * np.log(tables[1]["analysis_time_yr"].iloc[0])
    peers, agreement = {}, []
    for backend in "numpy", "jax":
        single, batched = _their_likelihood(backend, *tables)
        differences = np.array([single(row) for row in theirs]) - offset - direct.log_likelihood[chosen]
        agreement.append(
            [
                backend,
                f"{np.abs(differences).max():.3f}",
                f"{differences.std():.3f}",
                _met(np.abs(differences).max() < 0.05),
            ]
        )
        peers[backend] = _per_call(lambda: [single(row) for row in theirs[:5]]) / 5  # noqa: B023
        if batched is not None:
            peers["jax, 16 at once"] = _per_call(lambda: batched(theirs[:16])) / 16  # noqa: B023
    print(f"{len(tables[0]):,} samples, {len(tables[1]):,} injections, {os.cpu_count()} cores")
    header = ["gwpopulation with", "greatest difference", "standard deviation", "within 0.05"]
    print_table(f"ln L at {COMPARED} posterior samples: theirs less ours", header, agreement)

    (batch, alone), jax = ours.pop("built in"), min(peers["jax"], peers["jax, 16 at once"])
    lines = [[f"gwpopulation, {name}", f"{1e3 * seconds:.2f}"] for name, seconds in peers.items()]
    lines += [
        [f"remap, among {WALKERS} walkers", f"{1e3 * batch:.3f}"],
        ["remap, a call on its own", f"{1e3 * alone:.2f}"],
    ]
    print_table("One likelihood, with its Monte Carlo variance", ["", "ms"], lines)
    calls, least = direct.diagnostics["evaluations"], min(direct.diagnostics["ess"].values())
    targets = [
        _faster("One likelihood, against NumPy", peers["numpy"] / batch, 30),
        _faster("One likelihood, against the faster use of JAX", jax / batch, 5),
        [
            f"direct: {calls:,} calls, {least:,.0f} effective samples",
            f"{direct_time:.1f} s",
            "180 s",
            _met(direct_time < 180 and direct.converged),
        ],
    ]
    if not args.no_nearest:
        seconds = _nearest_time(catalogue, args.reconstruction)
        targets.append(["nearest, 1,000 draws", f"{seconds:.1f} s", "15 s", _met(seconds < 15)])
        targets.append(_faster("nearest, against NumPy under direct's sampler*", peers["numpy"] * calls / seconds, 100))
        targets.append(_faster("nearest, against JAX under direct's sampler*", jax * calls / seconds, 100))
    for name, (seconds, _) in ours.items():
        label, ratio = f"A Python factor of {name}", seconds / batch
        targets.append(
            [f"{label}, against the built-in one", f"{ratio:.1f} times the time", "3 times", _met(ratio < 3)]
        )
    print_table("The targets", ["", "measured", "target", "met"], targets)
    print("\n* Not run: gwpopulation's measured time for one call, times direct's count of calls.")


def _models() -> dict[str, Any]:
    """gwtc3, and the same with each kind of factor written as a user would."""

    def taper(m: Any, m_min: Any, delta_m: Any) -> Any:
        y = np.clip((m - m_min) / delta_m, 1e-9, 1 - 1e-9)
        return 1 / (1 + np.exp(1 / y - 1 / (1 - y)))

    def primary(m: Any, log10_lam: Any, mu: Any, sigma: Any, gamma: Any, m_min: Any, m_max: Any, delta_m: Any) -> Any:
        law = (m < m_max) * m**-gamma * (gamma - 1) / (m_min ** (1 - gamma) - m_max ** (1 - gamma))
        peak = np.exp(-0.5 * ((m - mu) / sigma) ** 2) / (sigma * np.sqrt(2 * np.pi))
        return (law + 10**log10_lam * (peak - law)) * taper(m, m_min, delta_m)

    def ratio(q: Any, m: Any, beta_q: Any, m_min: Any, delta_m: Any) -> Any:
        return q**beta_q * taper(q * m, m_min, delta_m)

    gwtc3: Any = remap.get_model("gwtc3")
    return {
        "built in": gwtc3,
        "m1": gwtc3.replacing(remap.Factor(primary, "mass_1_source")),
        "q given m1": gwtc3.replacing(remap.Factor(ratio, "mass_ratio", given="mass_1_source")),
        "χeff given q": slope_model(),
    }


def _all_fixed_but_one() -> dict[str, float]:
    shape = {"log10_lam": -1.5, "mu": 34, "sigma": 4, "gamma": 3.4, "m_min": 5, "m_max": 90, "delta_m": 5}
    return shape | {"beta_q": 1, "mu_chi": 0.06, "sigma_chi": 0.12}


def _timed(function: Callable[[], Any]) -> tuple[float, Any]:
    start, result = time.perf_counter(), function()
    return time.perf_counter() - start, result


def _per_call(function: Callable[[], Any]) -> float:
    """The median over about three seconds of calls, after one to warm up."""
    function()
    times = [_timed(function)[0]]
    while len(times) < 3 or sum(times) < 3:
        times.append(_timed(function)[0])
    return float(np.median(times))


def _met(passed: Any) -> str:
    return "yes" if passed else "NO"


def _faster(label: str, ratio: float, target: int) -> list[str]:
    return [label, f"{ratio:,.0f} times faster", f"{target} times", _met(ratio >= target)]


def _our_times(catalogue: flexbin.Catalogue, model: Any, values: dict[str, np.ndarray]) -> tuple[float, float]:
    """Seconds for one likelihood as the sampler asks for it, and for one alone."""
    with Threads() as threads:
        job = make_job(catalogue, model, None, BOUNDS, 1, threads, False, Checkpoint())
        target = JointTarget(job, None, None, None)
        wanted = {"slope": np.linspace(-0.6, -0.2, COMPARED)} | values
        priors: dict[str, Any] = job.space.free
        unit = np.column_stack([(wanted[name] - p.low) / (p.high - p.low) for name, p in priors.items()])
        batch = _per_call(lambda: job.in_parallel(target.log_likelihood, unit[:WALKERS])) / WALKERS
        return batch, _per_call(lambda: target.log_likelihood(unit[:1]))


def _nearest_time(catalogue: flexbin.Catalogue, path: Path) -> float:
    if not path.exists():
        flexbin.fit(catalogue, BOUNDS, scale=SCALE, **QUIET).save(path)
    reconstruction = flexbin.load(path)
    remap.run(reconstruction, "gwtc3", "nearest", draws=16, **QUIET)  # compiles
    return _timed(lambda: remap.run(reconstruction, "gwtc3", "nearest", draws=1000, **QUIET))[0]


def _inside(table: pd.DataFrame) -> pd.DataFrame:
    """gwpopulation has no bounds, so it is given only the rows within ours."""
    kept = np.all([table[name].between(*pair) for name, pair in BOUNDS.items()], axis=0)
    return table[kept].rename(columns={"mass_1_source": "mass_1"})


def _their_parameters(row: dict[str, float]) -> dict[str, float]:
    return {theirs: float(row[ours]) for ours, theirs in THEIR_NAMES.items()} | {"lam": float(10 ** row["log10_lam"])}


def _their_likelihood(backend: str, events: pd.DataFrame, found: pd.DataFrame) -> tuple[Any, Any]:
    """(ln L of one set of parameters; with JAX, of a list of them at once)."""
    import gwpopulation
    from gwpopulation.models import mass, redshift, spin

    logging.getLogger("bilby").setLevel(logging.ERROR)
    gwpopulation.set_backend(backend)

    def model() -> Any:
        factors = mass.SinglePeakSmoothedMassDistribution(), redshift.PowerLawRedshift(cosmo_model="Planck15_LAL")
        return gwpopulation.hyperpe.Model([*factors, spin.gaussian_chi_eff], cache=False)

    columns = ["mass_1", "mass_ratio", "redshift", "chi_eff", "prior"]
    injections = {name: found[name].to_numpy() for name in columns} | {
        "total_generated": found["total_generated"].iloc[0]
    }
    selection = gwpopulation.vt.ResamplingVT(model(), injections, n_events=events["event"].nunique())
    posteriors = [own[columns] for _, own in events.groupby("event")]
    likelihood = gwpopulation.hyperpe.HyperparameterLikelihood(posteriors, model(), selection_function=selection)
    if backend == "numpy":
        return lambda row: likelihood.log_likelihood_ratio(dict(row)), None
    import jax

    def with_variance(row: dict[str, Any]) -> Any:
        return likelihood.ln_likelihood_and_variance(dict(row))

    # The models keep interpolants from their first call, which must not be a traced one.
    with_variance(_their_parameters(_all_fixed_but_one() | {"kappa": 3}))
    one, many = jax.jit(with_variance), jax.jit(jax.vmap(with_variance))
    return lambda row: float(one(row)[0]), lambda rows: np.asarray(
        many({k: np.array([r[k] for r in rows]) for k in rows[0]})[0]
    )


if __name__ == "__main__":
    main()
