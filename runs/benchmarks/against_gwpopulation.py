"""The four-dimensional gwtc3 likelihood beside gwpopulation's, on the same samples, model and cores.

It needs the `benchmark` extra. Each side may use every core, and times are by the wall clock.
"""

import argparse
import logging
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import flexbin
import remap
from flexbin.core.threads import Threads
from flexbin.shared.files import Checkpoint
from remap.analysis.run import make_job
from remap.methods.hierarchical import Hierarchical
from remap.sampling.chain import WALKERS
from runs.benchmarks.baselines import users_primary, users_ratio
from runs.benchmarks.timing import QUIET, per_call, timed
from runs.common import mock
from runs.common.binaries import BOUNDS, EVENTS, INJECTIONS, SCALE, slope_model
from runs.common.showing import judged, print_table

THEIR_NAMES = {"gamma": "alpha", "m_min": "mmin", "m_max": "mmax", "mu": "mpp", "sigma": "sigpp", "delta_m": "delta_m"}
THEIR_NAMES |= {"beta_q": "beta", "kappa": "lamb", "mu_chi": "mu_chi_eff", "sigma_chi": "sigma_chi_eff"}
FIT = "output/gwtc3_binaries/rec.h5"  # where the example leaves it
COMPARED = 100  # posterior samples


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    data = parser.add_mutually_exclusive_group(required=True)
    data.add_argument("data", type=Path, nargs="?", metavar="DATA_DIR", help=f"holds {EVENTS} and {INJECTIONS}")
    data.add_argument("--mock", action="store_true", help="only the likelihoods, of 1,000 events and 10⁶ injections")
    parser.add_argument("--reconstruction", type=Path, default=Path(FIT), help="made if absent")
    parser.add_argument("--no-nearest", action="store_true", help="leave out the reconstruction and its remap")
    args = parser.parse_args()
    warnings.simplefilter("ignore", flexbin.FlexbinWarning)
    catalogue, tables = _simulated() if args.mock else _real(args.data)

    remap.run(catalogue, "gwtc3", bounds=BOUNDS, priors=_all_fixed_but_one(), max_steps=16, **QUIET)  # compiles
    direct, direct_time = timed(lambda: remap.run(catalogue, "gwtc3", bounds=BOUNDS, ess=1000, **QUIET))
    chosen = np.linspace(0, len(direct) - 1, COMPARED // 4 if args.mock else COMPARED).astype(int)
    values = {name: column[chosen] for name, column in direct.samples.items()}
    peers = _their_times(tables, values, direct.log_likelihood[chosen])

    values = {name: np.resize(column, WALKERS) for name, column in values.items()}
    models = {"built in": "gwtc3"} if args.mock else _models()
    ours = {name: _our_times(catalogue, model, values) for name, model in models.items()}
    (batch, alone), jax = ours.pop("built in"), min(peers["jax"], peers["jax, 16 at once"])
    lines = [[f"gwpopulation, {name}", f"{1e3 * seconds:.2f}"] for name, seconds in peers.items()]
    lines += [
        [f"remap, among {WALKERS} walkers", f"{1e3 * batch:.3f}"],
        ["remap, a call on its own", f"{1e3 * alone:.2f}"],
    ]
    print_table("One likelihood, with its Monte Carlo variance", ["", "ms"], lines)
    if args.mock:
        return
    calls, least = direct.diagnostics["evaluations"], min(direct.diagnostics["ess"].values())
    targets = [
        _faster("One likelihood, against NumPy", peers["numpy"] / batch, 30),
        _faster("One likelihood, against the faster use of JAX", jax / batch, 5),
        [
            f"direct: {calls:,} calls, {least:,.0f} effective samples",
            f"{direct_time:.1f} s",
            "180 s",
            judged(direct_time < 180 and direct.converged),
        ],
    ]
    if not args.no_nearest:
        seconds = _nearest_time(catalogue, args.reconstruction)
        targets.append(["nearest, 1,000 draws", f"{seconds:.1f} s", "15 s", judged(seconds < 15)])
        targets.append(_faster("nearest, against NumPy under direct's sampler*", peers["numpy"] * calls / seconds, 100))
        targets.append(_faster("nearest, against JAX under direct's sampler*", jax * calls / seconds, 100))
    for name, (seconds, _) in ours.items():
        label, ratio = f"A Python factor of {name}", seconds / batch
        targets.append(
            [f"{label}, against the built-in one", f"{ratio:.1f} times the time", "3 times", judged(ratio < 3)]
        )
    print_table("The targets", ["", "measured", "target", "met"], targets)
    print("\n* Not run: gwpopulation's measured time for one call, times direct's count of calls.")


def _real(folder: Path) -> tuple[flexbin.Catalogue, list[pd.DataFrame]]:
    """(the catalogue, its samples and its injections as gwpopulation takes them)."""
    catalogue = flexbin.Catalogue.read(folder / EVENTS, column=list(BOUNDS), injections=folder / INJECTIONS)
    return catalogue, [_inside(pd.read_csv(folder / name)) for name in (EVENTS, INJECTIONS)]


def _simulated() -> tuple[flexbin.Catalogue, list[pd.DataFrame]]:
    rng, generated = np.random.default_rng(1), 10**8  # that number cancels
    catalogue: Any = mock.catalogue(mock.events(1000, rng), 300, 1_000_000, rng)
    events, found = (pd.DataFrame(one.values, columns=list(BOUNDS)) for one in (catalogue, catalogue.selection))
    events = events.assign(event=events.index // 300, prior=1 / catalogue.weights)
    found = found.assign(prior=1 / catalogue.selection.weights / generated, total_generated=generated)
    return catalogue, [_inside(events), _inside(found.assign(analysis_time_yr=1.0))]


def _their_times(tables: list[pd.DataFrame], values: dict[str, np.ndarray], ours: np.ndarray) -> dict[str, float]:
    """Seconds for one likelihood, by backend. It prints how far theirs are from `ours`, at these `values`."""
    theirs = [_their_parameters({name: column[i] for name, column in values.items()}) for i in range(len(ours))]
    # Theirs averages p / prior over an event's samples; ours divides that by the average of 1 / prior.
    each = np.log((1 / tables[0]["prior"]).groupby(tables[0]["event"]).mean())
    offset = each.sum() + len(each) * np.log(tables[1]["analysis_time_yr"].iloc[0])
    peers, agreement = {}, []
    for backend in "numpy", "jax":
        single, batched = their_likelihood(backend, *tables)
        differences = np.array([single(row) for row in theirs]) - offset - ours
        worst = np.abs(differences).max()
        agreement.append([backend, f"{worst:.3f}", f"{differences.std():.3f}", judged(worst < 0.05)])
        peers[backend] = per_call(lambda: [single(row) for row in theirs[:5]]) / 5  # noqa: B023
        if batched is not None:
            peers["jax, 16 at once"] = per_call(lambda: batched(theirs[:16])) / 16  # noqa: B023
    with Threads() as threads:
        print(f"{len(tables[0]):,} samples, {len(tables[1]):,} injections, {threads.count} cores")
    header = ["gwpopulation with", "greatest difference", "standard deviation", "within 0.05"]
    print_table(f"ln L at {len(ours)} posterior samples: theirs less ours", header, agreement)
    return peers


def _models() -> dict[str, Any]:
    """gwtc3, and the same with each kind of factor written as a user would."""

    gwtc3: Any = remap.get_model("gwtc3")
    return {
        "built in": gwtc3,
        "m1": gwtc3.replacing(remap.Factor(users_primary, "mass_1_source")),
        "q given m1": gwtc3.replacing(remap.Factor(users_ratio, "mass_ratio", given="mass_1_source")),
        "χeff given q": slope_model(),
    }


def _all_fixed_but_one() -> dict[str, float]:
    shape = {"log10_lam": -1.5, "mu": 34, "sigma": 4, "gamma": 3.4, "m_min": 5, "m_max": 90, "delta_m": 5}
    return shape | {"beta_q": 1, "mu_chi": 0.06, "sigma_chi": 0.12}


def _faster(label: str, ratio: float, target: int) -> list[str]:
    return [label, f"{ratio:,.0f} times faster", f"{target} times", judged(ratio >= target)]


def _our_times(catalogue: flexbin.Catalogue, model: Any, values: dict[str, np.ndarray]) -> tuple[float, float]:
    """Seconds for one likelihood as the sampler asks for it, and for one alone."""
    with Threads() as threads:
        job = make_job(catalogue, model, None, BOUNDS, 1, threads, False, Checkpoint())
        target = Hierarchical(job, None, None, None)
        wanted = {"slope": np.linspace(-0.6, -0.2, WALKERS)} | values
        priors: dict[str, Any] = job.space.free
        unit = np.column_stack([(wanted[name] - p.low) / (p.high - p.low) for name, p in priors.items()])
        batch = per_call(lambda: job.in_parallel(target, unit)) / WALKERS
        return batch, per_call(lambda: target(unit[:1]))


def _nearest_time(catalogue: flexbin.Catalogue, path: Path) -> float:
    if not path.exists():
        flexbin.fit(catalogue, BOUNDS, scale=SCALE, **QUIET).save(path)
    reconstruction = flexbin.load(path)
    remap.run(reconstruction, "gwtc3", "nearest", draws=16, **QUIET)  # compiles
    return timed(lambda: remap.run(reconstruction, "gwtc3", "nearest", draws=1000, **QUIET))[1]


def _inside(table: pd.DataFrame) -> pd.DataFrame:
    """gwpopulation has no bounds, so it is given only the rows within ours."""
    kept = np.all([table[name].between(*pair) for name, pair in BOUNDS.items()], axis=0)
    return table[kept].rename(columns={"mass_1_source": "mass_1"})


def _their_parameters(row: dict[str, float]) -> dict[str, float]:
    return {theirs: float(row[ours]) for ours, theirs in THEIR_NAMES.items()} | {"lam": float(10 ** row["log10_lam"])}


def their_likelihood(
    backend: str, events: pd.DataFrame, found: pd.DataFrame, spins: str = "gaussian_chi_eff", first: Any = None
) -> tuple[Any, Any]:
    """(ln L of one set of parameters; with JAX, of a list of them at once). Other `spins` need a `first` set."""
    import gwpopulation
    from gwpopulation.models import mass, redshift, spin

    logging.getLogger("bilby").setLevel(logging.ERROR)
    gwpopulation.set_backend(backend)

    def model() -> Any:
        factors = mass.SinglePeakSmoothedMassDistribution(), redshift.PowerLawRedshift(cosmo_model="Planck15_LAL")
        return gwpopulation.hyperpe.Model([*factors, getattr(spin, spins)], cache=False)

    columns = [name for name in events if name in found]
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
    with_variance(first or _their_parameters(_all_fixed_but_one() | {"kappa": 3}))
    one, many = jax.jit(with_variance), jax.jit(jax.vmap(with_variance))
    return lambda row: float(one(row)[0]), lambda rows: np.asarray(
        many({k: np.array([r[k] for r in rows]) for k in rows[0]})[0]
    )


if __name__ == "__main__":
    main()
