"""The figures and the HTML page of a comparison."""

import base64
import io
import json
from collections.abc import Callable
from functools import partial
from importlib.resources import files
from typing import Any

import jinja2
import matplotlib.pyplot as plt

from flexbin.core.intervals import describe
from flexbin.shared.files import PathName, package_versions, replacing
from remap import plot
from remap.results.comparison import Comparison


def overview(comparison: Comparison) -> dict[str, Callable[[], Any]]:
    """The figures that show all the models together."""
    posteriors = comparison.posteriors
    figures: dict[str, Callable[[], Any]] = {"beta": partial(plot.beta, posteriors)}
    if len(comparison.settings["bounds"]) == 1:
        figures["bands"] = partial(plot.band, posteriors)
    names = [name for posterior in posteriors.values() for name in posterior._columns()]
    shared = [name for name in dict.fromkeys(names) if names.count(name) >= min(2, len(posteriors))]
    figures["corner"] = partial(plot.corner, posteriors, parameters=shared)
    return figures


def write_report(comparison: Comparison, path: PathName, overwrite: bool) -> None:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters |= {"interval": describe, "pretty": partial(json.dumps, indent=1, ensure_ascii=False)}
    template = environment.from_string(files("remap.plot").joinpath("report.html").read_text(encoding="utf-8"))
    with replacing(path, overwrite=overwrite) as scratch:
        page = template.render(
            comparison=comparison,
            table=comparison._table(),
            figures={name: _inline(make()) for name, make in overview(comparison).items()},
            residuals={name: _inline(plot.residuals(verdict)) for name, verdict in comparison.verdicts.items()},
            versions=package_versions(),
        )
        scratch.write_text(page, encoding="utf-8")


def _inline(figure: Any) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=110)
    plt.close(figure)
    return "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()
