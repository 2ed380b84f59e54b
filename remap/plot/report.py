"""The figures and the HTML page of a comparison."""

from collections.abc import Callable
from functools import partial
from typing import Any

from flexbin.core.intervals import describe
from flexbin.shared.files import PathName, package_versions
from flexbin.shared.labels import Labels
from flexbin.shared.plotting import write_page
from remap import plot
from remap.results.comparison import Comparison, measure_of
from remap.results.posterior import Posterior, columns_of, stored_curves, stored_events


def overview(comparison: Comparison, labels: Labels = None) -> dict[str, Callable[[], Any]]:
    """The figures that show all the models together."""
    posteriors, measure = comparison.posteriors, measure_of(comparison).plot
    figures: dict[str, Callable[[], Any]] = (
        {measure: partial(getattr(plot, measure), posteriors, labels=labels)} if measure else {}
    )
    # From a catalogue, only a model of factors makes a redshift comoving, and its band is then another quantity.
    if (
        all(map(stored_curves, posteriors.values()))
        and len({str(p.settings.get("scales")) for p in posteriors.values()}) == 1
    ):
        figures["bands"] = partial(plot.band, posteriors, labels=labels)
    names = [name for posterior in posteriors.values() for name in columns_of(posterior)]
    shared = [name for name in dict.fromkeys(names) if names.count(name) >= min(2, len(posteriors))]
    figures["corner"] = partial(plot.corner, posteriors, parameters=shared, labels=labels)
    return figures


def write_report(comparison: Comparison, path: PathName, overwrite: bool, labels: Labels = None) -> None:
    write_page(
        comparison,
        "remap.plot",
        "comparison.html",
        path,
        overwrite,
        figures=overview(comparison, labels),
        parameters={name: _parameters(posterior) for name, posterior in comparison.posteriors.items()},
        residuals={
            name: partial(plot.residuals, verdict, labels=labels) for name, verdict in comparison.verdicts.items()
        },
        events={
            name: (table, partial(plot.events, posterior, labels=labels))
            for name, posterior in comparison.posteriors.items()
            if (table := stored_events(posterior))
        },
        versions=package_versions(),
    )


def _parameters(posterior: Posterior) -> list[tuple[str, str, str]]:
    intervals, priors = posterior.summary()["parameters"], posterior.settings["priors"]
    return [(name, describe(interval), str(priors.get(name, "derived"))) for name, interval in intervals.items()]
