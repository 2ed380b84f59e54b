"""`flexbin prepare`: gravitational-wave release files to a catalogue."""

import argparse
from collections import Counter
from typing import Any

_PARAMETERS = ("mass_1_source", "mass_ratio", "redshift", "chi_eff", "chi_p", "a_1", "a_2", "cos_tilt_1", "cos_tilt_2")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("events", nargs="+", help="release files, folders of them, or a table with event and prior columns")
    add("-o", "--output", required=True, metavar="CATALOGUE.h5", help="the catalogue to write")
    add("--overwrite", action="store_true", help="replace the output if it exists")
    add("--injections", metavar="FILE", help="released sensitivity injections, or a table of them")
    add(
        "--parameter",
        action="extend",
        type=_parameters,
        metavar="NAME",
        help="what the histogram is in: mass_1_source (the default), mass_ratio or redshift; chi_eff or chi_p, or "
        "else a_1, a_2, cos_tilt_1 or cos_tilt_2; for several, "
        "repeat it or join them with commas",
    )
    add(
        "--cosmology",
        metavar="NAME|H0,OM0",
        help="for redshifts, source-frame masses and volumes: Planck15_LAL (the default), one of astropy's, or "
        "flat ΛCDM as in 70,0.3",
    )
    add(
        "--prior-covers-chi-eff",
        action=argparse.BooleanOptionalAction,
        help="whether a table's prior is a density in its chi_eff column too (default: if chi_eff is kept, or if "
        "the prior varies with it as for isotropic spins)",
    )
    add(
        "--population",
        action="append",
        type=_setting,
        metavar="NAME=VALUE",
        help="change the population assumed for the other parameters: m_min, delta_m, beta, kappa, z_max, "
        "alpha, m_max, peak_fraction, peak_mean or peak_width; repeatable",
    )
    add(
        "--exclude",
        action="append",
        metavar="NAME",
        help="leave out an event or a file, by name or by a pattern with *; repeatable",
    )
    add(
        "--label",
        action="append",
        metavar="[EVENT=]LABEL",
        help="the analysis to read; repeat it in order of preference (default: the release's combined one)",
    )
    add(
        "--distance-prior",
        action="append",
        metavar="[EVENT=]NAME",
        help="for files that leave it unclear, or for one event: euclidean, source-frame, comoving-volume or uniform",
    )
    add(
        "--mass-prior",
        action="append",
        metavar="[EVENT=]NAME",
        help="likewise: detector-components, source-components or detector-chirp-mass",
    )
    add(
        "--far-threshold",
        type=float,
        metavar="PER_YEAR",
        help="an injection is found if any search's false-alarm rate is below this (default: 1)",
    )
    add(
        "--snr-threshold",
        type=float,
        metavar="SNR",
        help="an O1 or O2 injection is found if its SNR is above this (default: 10)",
    )


def run(args: argparse.Namespace) -> tuple[dict[str, Any], str]:
    """The summary as JSON-ready data, and as text."""
    from flexbin.readers.releases import prepare
    from flexbin.storage.atomic import check_writable

    output = check_writable(args.output, overwrite=args.overwrite)
    catalogue = prepare(
        args.events,
        injections=args.injections,
        parameter=args.parameter or _PARAMETERS[0],
        population=dict(args.population or ()),
        exclude=args.exclude,
        label=args.label,
        distance_prior=args.distance_prior,
        mass_prior=args.mass_prior,
        far_threshold=args.far_threshold,
        snr_threshold=args.snr_threshold,
        cosmology=args.cosmology,
        prior_covers_chi_eff=args.prior_covers_chi_eff,
    )
    catalogue.save(output, overwrite=args.overwrite)
    summary = {
        "output": str(output),
        "parameter": catalogue.name,
        "parameters": list(catalogue.parameters),
        "n_events": catalogue.n_events,
        "assumptions": catalogue.assumptions,
        "warnings": list(catalogue.warnings),
        "converged": True,
    }
    return summary, _describe(summary)


def _parameters(text: str) -> list[str]:
    names = [name.strip() for name in text.split(",")]
    if unknown := [name for name in names if name not in _PARAMETERS]:
        raise argparse.ArgumentTypeError(f"invalid choice: {unknown[0]!r} (choose from {', '.join(_PARAMETERS)})")
    return names


def _setting(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    try:
        return name.strip(), float(value)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=NUMBER") from None


def _describe(summary: dict[str, Any]) -> str:
    from flexbin.grid.cosmology import as_cosmology

    assumed, cosmology = summary["assumptions"], summary["assumptions"]["cosmology"]
    kinds = Counter(
        "table with its own prior column" + ", which covers chi_eff" * event.get("prior_covers_chi_eff", False)
        if event["layout"] == "table"
        else f"{event['label'] or event['layout']}, {event['distance_prior']} distance prior, "
        f"{event['mass_prior']} mass prior"
        + (f", weighted by {event['weight_column']}" if event["weight_column"] else "")
        + (", spins up to {:g} and {:g}".format(*event["max_spins"]) if "max_spins" in event else "")
        for event in assumed["events"].values()
    )
    rows = [("Events" if i == 0 else "", f"{n} × {kind}") for i, (kind, n) in enumerate(kinds.items())]
    if assumed["left_out"]:
        reasons = Counter(assumed["left_out"].values())
        rows.append(("Left out", "; ".join(f"{n} {reason}" for reason, n in reasons.items())))
    if injections := assumed["injections"]:
        cuts = [
            wording.format(injections[name])
            for name, wording in (("far_threshold_per_yr", "FAR < {:g}/yr"), ("snr_threshold", "SNR > {:g}"))
            if injections[name] is not None
        ]
        reach = injections["range"] if isinstance(injections["range"], dict) else {"": injections["range"]}
        rows += [
            (
                "Injections",
                f"{injections['found']:,} found ({' or '.join(cuts) or 'as given'}) of "
                f"{injections['total_generated']:,.0f} in {injections['analysis_time_yr']:.3g} yr",
            ),
            *(
                ("", f"they reach from {low:.4g} to {high:.4g}{name and ' in '}{name}: fit within those bounds")
                for name, (low, high) in reach.items()
            ),
        ]
    rows += [
        ("Population", ", ".join(f"{name} = {value:g}" for name, value in assumed["population"].items()) or "none"),
        ("Spins", assumed["spins"]),
        ("Cosmology", cosmology if isinstance(cosmology, str) else as_cosmology(cosmology).name),
        ("Rate", f"{assumed['rate']}, in {assumed['rate_unit']}"),
    ]
    if assumed["injections"] and not assumed["volume_in_weights"]:
        rows.append(("", "fit redshift on a comoving axis: --axis redshift=LO:HI:comoving"))
    count = f"{summary['n_events']} event{'s' * (summary['n_events'] != 1)}"
    title = f"Wrote {summary['output']}: {count} in {summary['parameter']}."
    return "\n".join([title, *(f"  {name:<11}{text}" for name, text in rows)])
