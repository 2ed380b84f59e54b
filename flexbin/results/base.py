"""What every result can do: show itself in a notebook, and go out to other tools."""

from abc import ABC, abstractmethod
from html import escape
from typing import Any

from flexbin.storage.atomic import PathName
from flexbin.storage.export import Export


class Shown:
    """A result whose `repr` is a short report."""

    def _repr_html_(self) -> str:
        # Wrapped, so that a long warning is not scrolled out of sight.
        return f'<pre style="white-space: pre-wrap">{escape(repr(self))}</pre>'


class Exportable(Shown, ABC):
    def export(self, path: PathName, format: str, *, overwrite: bool = False) -> None:
        """Write the result as "csv", "popsummary" or "arviz" (netCDF). docs/formats.md gives the contents."""
        self._export().write(path, format, overwrite)

    def to_arviz(self) -> Any:
        """An `xarray.DataTree` with `posterior` and `sample_stats` groups."""
        return self._export().tree()

    @abstractmethod
    def _export(self) -> Export: ...

    def _standing(self: Any) -> dict[str, Any]:
        """The end of every summary: how far the result can be trusted, and how it was made."""
        return {
            "converged": self.converged,
            "warnings": list(self.warnings),
            "notes": list(self.notes),
            "diagnostics": self.diagnostics,
            "settings": self.settings,
        }

    def _records(self) -> dict[str, Any]:
        names = "settings", "converged", "diagnostics", "versions", "notes", "warnings"
        return {name: getattr(self, name) for name in names}


def remarks(notes: tuple[str, ...], warnings: tuple[str, ...]) -> list[str]:
    """The closing lines of a result's text."""
    return [f"  note: {note}" for note in notes] + [f"  warning: {warning}" for warning in warnings]
