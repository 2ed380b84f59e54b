"""The result of `remap.compare`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from flexbin.core.intervals import describe
from flexbin.shared.files import PathName
from flexbin.shared.results import Outline, Shown
from remap.results.posterior import Posterior
from remap.results.verdict import Verdict

_NO_OCCAM = "{} has no Occam penalty: a closer fit may only mean more parameters."


class Measure(NamedTuple):
    """What models are ranked by: its key in a row, its column's title, its name, its plot, and how to read it."""

    key: str
    title: str
    name: str
    plot: str | None
    note: str


_MEASURES = {
    "flexible": Measure("log10_beta", "log10 β", "β", "beta", _NO_OCCAM.format("β")),
    "nearest": Measure("distance", "distance", "distance", "distance", _NO_OCCAM.format("The distance")),
    "direct": Measure("log_evidence", "ln Z", "evidence", None, "A wider prior lowers a model's evidence."),
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Shown):
    """Models ranked by median β, by distance or by evidence, best first. `remap.compare` makes these.

    Attributes:
        models: one row per model: `name`, `log10_beta`, `parameters`, `converged` and `warnings`; `distance` for
            the nearest method, which has no β; on request `p_value`, `fails_along` (in several dimensions) and
            `expected_log10_beta`; for direct or on request, `log_evidence` and `log_bayes_factor` (natural logarithms,
            against the highest evidence; the factor's error includes the Monte Carlo error).
            A model with zero likelihood comes last, with None for these.
        posteriors, verdicts: by name.
    """

    models: list[dict[str, Any]]
    posteriors: dict[str, Posterior]
    verdicts: dict[str, Verdict]
    settings: dict[str, Any]
    warnings: tuple[str, ...]

    @property
    def converged(self) -> bool:
        return all(row["converged"] for row in self.models if row["name"] in self.posteriors)

    @property
    def notes(self) -> tuple[str, ...]:
        """How to read the ranking."""
        weak = ", ".join(dict.fromkeys(name for verdict in self.verdicts.values() for name in verdict.weak_along))
        note = f"The check has little or no power along {weak}, where the errors are about as wide as the population."
        return (measure_of(self).note, *[note] * bool(weak))

    def summary(self) -> dict[str, Any]:
        """The table, ready for JSON."""
        texts = {"warnings": list(self.warnings), "notes": list(self.notes)}
        return {"models": self.models, "converged": self.converged, **texts, "settings": self.settings}

    def report(self, path: PathName, *, overwrite: bool = False, labels: Mapping[str, str] | None = None) -> None:
        """Write one self-contained HTML page: the table, the figures, the warnings and the settings.

        `labels` is as in `remap.plot`.
        """
        from remap.plot.report import write_report

        write_report(self, path, overwrite, labels)

    def _table(self) -> list[list[str]]:
        """The header and the rows, as text."""
        measure, title = measure_of(self)[:2]
        formats = {
            measure: (title, describe if measure != "log_evidence" else "{0[value]:.2f} ± {0[error]:.2f}".format),
            "p_value": ("p-value", "{:.3g}".format),
            "fails_along": ("fails along", lambda keys: "; ".join(keys) or "none"),
            "log_bayes_factor": (
                "ln Bayes factor",
                lambda factor: "{value:.1f} ± {error:.1f}".format(**factor),
            ),
        }
        shown = {key: value for key, value in formats.items() if key in self.models[0]}
        table = [["model", *(title for title, _ in shown.values()), "converged"]]
        for row in self.models:
            absent = "see warnings" if row["name"] in self.posteriors else "ruled out"
            cells = [absent if row[key] is None else text(row[key]) for key, (_, text) in shown.items()]
            table.append([row["name"], *cells, "yes" if row["converged"] else "NO"])
        return table

    def _outline(self) -> Outline:
        header, *rows = self._table()
        title = f"Models ranked by {measure_of(self).name} ({self.settings['method']} method)"
        return Outline(title + "; medians and 90 % intervals" * (self.settings["method"] != "direct"), rows, header)


def measure_of(comparison: Comparison) -> Measure:
    return _MEASURES.get(comparison.settings["method"], _MEASURES["flexible"])
