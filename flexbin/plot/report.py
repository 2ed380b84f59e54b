"""The HTML page of a reconstruction."""

from functools import partial
from typing import Any

from flexbin.core.convergence import MAX_R_HAT
from flexbin.plot.labels import Labels
from flexbin.plot.overview import overview
from flexbin.plot.page import write_page
from flexbin.plot.single_events import events
from flexbin.results.base import outline_of, table_of
from flexbin.storage.atomic import PathName

# By how a figure's name begins.
CAPTIONS = {
    "band": "The probability density: its median and 90 % band, over the events.",
    "rate": "The intrinsic rate density: its median and 90 % band.",
    "corner": "Each parameter's median and 90 % band. Below them, each pair's density, with the events as dots.",
    "bin_count": "The posterior of the number of bins.",
    "edge_density": "Where the edges lie. The area under a peak is the probability of an edge there.",
    "traces": "Each chain after burn-in. They should overlap, and show no drift.",
}


def write_report(reconstruction: Any, path: PathName, overwrite: bool, labels: Labels) -> None:
    figures = [(_caption(name), make) for name, make in overview(reconstruction, labels).items()]
    dependence = getattr(reconstruction, "dependence", {})
    outline, apart = outline_of(reconstruction), {f"P({a}, {b} dependent)" for a, b in dependence}
    write_page(
        reconstruction,
        "flexbin.plot",
        "reconstruction.html",
        path,
        overwrite,
        outline=outline._replace(rows=[row for row in outline.rows if row[0] not in apart]),
        figures=figures,
        pairs=[(f"{a} and {b}", f"{probability:.3f}") for (a, b), probability in dependence.items()],
        convergence=_convergence(reconstruction.diagnostics),
        events=None if reconstruction.settings.get("conditions") else partial(table_of, reconstruction),
        events_figure=partial(events, reconstruction, labels=labels),
        max_r_hat=MAX_R_HAT,
        versions=reconstruction.versions,
    )


def _caption(name: str) -> str:
    return next((text for start, text in CAPTIONS.items() if name.startswith(start)), name.replace("_", " "))


def _convergence(diagnostics: dict[str, Any]) -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = []
    for name, r_hat in diagnostics["r_hat"].items():
        size = diagnostics["ess"][name]
        passes = r_hat < MAX_R_HAT and size >= diagnostics["ess_needed"]
        rows.append((name, f"{r_hat:.4f}", f"{size:,.0f}", "yes" if passes else "NO"))
    return rows
