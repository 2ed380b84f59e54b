"""What the reconstructions of one parameter and of several share."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeVar

from flexbin.core.validation import Array
from flexbin.data.catalogue import Catalogue
from flexbin.errors import FlexbinError
from flexbin.results.base import Exportable
from flexbin.results.event_table import EventTable
from flexbin.results.fitted_events import table_of_fit
from flexbin.storage.atomic import PathName

Draws = TypeVar("Draws")
Events = TypeVar("Events")


@dataclass(frozen=True, eq=False, repr=False)
class Fitted(Exportable, Generic[Draws, Events]):
    _draws: Draws
    catalogue: Catalogue
    """The events that were fitted."""

    @property
    @abstractmethod
    def _events(self) -> Events: ...

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names, in the order of a point's columns."""
        return self.catalogue.parameters

    @property
    def log_likelihood(self: Any) -> Array:
        """(draws,), up to a constant."""
        return self._draws.log_likelihood

    def save(self, path: PathName, *, overwrite: bool = False) -> None:
        """Write one HDF5 file that holds everything, atomically."""
        from flexbin.results.reconstruction_file import save

        save(self, path, overwrite=overwrite)

    def report(self, path: PathName, *, overwrite: bool = False, labels: Mapping[str, str] | None = None) -> None:
        """Write one self-contained HTML page: the figures, the convergence, the warnings and the settings.

        `labels` is as in `flexbin.plot`.
        """
        from flexbin.plot.report import write_report

        write_report(self, path, overwrite, labels)

    def __len__(self) -> int:
        return self.log_likelihood.size

    def _table(self) -> EventTable:
        if self.settings.get("conditions"):
            raise FlexbinError("A conditional has no events of its own. Ask the joint fit for its events' table.")
        return self._reweighted

    @cached_property
    def _reweighted(self) -> EventTable:
        return table_of_fit(self._draws, self._events)

    def _title(self, what: str) -> str:
        events, seed = self.catalogue.n_events, self.settings["seed"]
        return f"Reconstruction of {what} from {events:,} events: {len(self):,} draws, seed {seed}"

    def _noise(self) -> list[tuple[str, str]]:
        errors = self.diagnostics.get("monte_carlo_error", {})
        listed = ", ".join(f"{error:.2f} σ in {name}" for name, error in errors.items())
        return [("MC error", listed)] * any(errors.values())

    def _convergence(self) -> str:
        return f"{'yes' if self.converged else 'NO'} ({worst_mixing(self.diagnostics)})"


def worst_mixing(found: dict[str, Any]) -> str:
    return f"R-hat {max(found['r_hat'].values()):.3f}, effective draws {min(found['ess'].values()):,.0f}"


def histograms_of(reconstruction: Fitted[Draws, Any]) -> Draws:
    """The draws. A function, since an attribute would be a promise to users."""
    return reconstruction._draws


def events_of(reconstruction: Fitted[Any, Events]) -> Events:
    """The events as they were fitted, without notes or warnings."""
    return reconstruction._events
