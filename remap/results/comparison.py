"""The result of `remap.compare`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from flexbin.core.intervals import describe
from flexbin.shared.files import PathName
from flexbin.shared.results import Outline, Shown
from remap.results.posterior import Posterior
from remap.results.verdict import Verdict

_NO_OCCAM = "{} has no Occam penalty: a model never ranks lower for having parameters that it does not need."


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Shown):
    """Models ranked by median β or distance, best first. `remap.compare` makes these.

    Attributes:
        models: one row per model: `name`, `log10_beta`, `parameters`, `converged` and `warnings`; `distance` for
            the nearest method, which has no β; on request `p_value`, `fails_along` (in several dimensions),
            `expected_log10_beta`, `log_evidence` and `log_bayes_factor` (natural logarithms, against the highest
            evidence). A model with zero likelihood comes last, with None for these.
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
    def _by_distance(self) -> bool:
        return "distance" in self.models[0]

    @property
    def notes(self) -> tuple[str, ...]:
        """How to read the ranking."""
        return (_NO_OCCAM.format("The distance" if self._by_distance else "β"),)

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
        measure, title = ("distance", "distance") if self._by_distance else ("log10_beta", "log10 β")
        formats = {
            measure: (title, describe),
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
            absent = "ruled out" if row[measure] is None else "see warnings"
            cells = [absent if row[key] is None else text(row[key]) for key, (_, text) in shown.items()]
            table.append([row["name"], *cells, "yes" if row["converged"] else "NO"])
        return table

    def _outline(self) -> Outline:
        header, *rows = self._table()
        measure = "distance" if self._by_distance else "β"
        return Outline(
            f"Models ranked by {measure} ({self.settings['method']} method); medians and 90 % intervals",
            rows,
            header,
        )
