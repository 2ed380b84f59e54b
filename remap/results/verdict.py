"""The result of `remap.check`."""

from dataclasses import dataclass
from typing import Any

from flexbin.core.intervals import describe
from flexbin.core.validation import Array
from flexbin.shared.results import Outline, Shown


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Verdict(Shown):
    """The result of `remap.check`.

    Attributes:
        p_value: the share of replicate catalogues that depart from the model at least as much as the data.
        log10_beta: {"median", "low", "high"} of the data's best β.
        expected_log10_beta: the same for the replicates: the range to expect if the model were true.
        parameters: intervals of the parameters that the replicates were drawn with.
        edges: of the cells in which events were counted.
        observed, replicated: (replicates, cells) counts, of the data's imputed values and of the replicates.
        expected_observed, expected_replicated: what the model, refitted to each, expects of those counts.
        quantity: the name of x.
    """

    p_value: float
    log10_beta: dict[str, float]
    expected_log10_beta: dict[str, float]
    parameters: dict[str, dict[str, float]]
    edges: Array
    observed: Array
    replicated: Array
    expected_observed: Array
    expected_replicated: Array
    quantity: str
    converged: bool
    settings: dict[str, Any]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def summary(self) -> dict[str, Any]:
        """The main figures, ready for JSON."""
        names = ("p_value", "log10_beta", "expected_log10_beta", "parameters", "converged", "settings")
        texts = {"warnings": list(self.warnings), "notes": list(self.notes)}
        return {"model": self.settings["model"], **{name: getattr(self, name) for name in names}, **texts}

    def _outline(self) -> Outline:
        return Outline(
            f"Check of {self.settings['model']}: {'rejected' if self.p_value < 0.05 else 'not rejected'} at 5 %",
            [
                ("p-value", f"{self.p_value:.3g}, from {len(self.replicated):,} replicates"),
                ("log10 β of the data", describe(self.log10_beta)),
                ("if the model holds", describe(self.expected_log10_beta)),
            ],
        )
