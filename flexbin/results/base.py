"""What every result can do: show itself, as text or in a notebook, and go out to other tools."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields
from html import escape
from typing import Any, NamedTuple

from flexbin.core.validation import choice
from flexbin.results.event_table import EventTable
from flexbin.storage import container
from flexbin.storage.atomic import PathName, replacing
from flexbin.storage.export import FORMATS, Export, write_csv


class Outline(NamedTuple):
    """A result's main figures, as plain text. The first cell of each row names it."""

    title: str
    rows: Sequence[Sequence[str]]
    header: Sequence[str] = ()


class Shown(ABC):
    """A result whose `repr`, table in a notebook and table in a report all come from its `_outline`."""

    @abstractmethod
    def _outline(self) -> Outline: ...

    def _remarks(self: Any) -> list[str]:
        return [f"note: {note}" for note in self.notes] + [f"warning: {warning}" for warning in self.warnings]

    def __repr__(self) -> str:
        title, rows, header = self._outline()
        table = [header, *rows] if header else rows
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
        return "\n  ".join([title, *lines, *self._remarks()])

    def _repr_html_(self) -> str:
        title, rows, header = self._outline()
        lines = [_cells("th", header)] if header else []
        lines += [_cells("th", row[:1]) + _cells("td", row[1:]) for row in rows]
        table = "".join(f"<tr>{line}</tr>" for line in lines)
        remarks = "".join(f"<p>{escape(remark)}</p>" for remark in self._remarks())
        # The classes stop MathJax, old and new, from typesetting a name that has dollar signs.
        frame = 'class="tex2jax_ignore mathjax_ignore" style="overflow-wrap: anywhere"'
        return f"<div {frame}><p>{escape(title)}</p><table>{table}</table>{remarks}</div>"


def _cells(tag: str, texts: Sequence[str]) -> str:
    return "".join(f'<{tag} style="text-align: left">{escape(text)}</{tag}>' for text in texts)


def outline_of(result: Shown) -> Outline:
    return result._outline()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Exportable(Shown):
    settings: dict[str, Any]
    """Every setting of the run, with the prior and the seed."""
    diagnostics: dict[str, Any]
    """R-hat and effective sample size of each watched quantity, and whatever else the method reports."""
    versions: dict[str, str]
    """Of the packages that made it."""
    notes: tuple[str, ...]
    """Choices made on the user's behalf."""
    warnings: tuple[str, ...]
    """Reasons for doubt. A posterior has those of its reconstruction too."""

    @property
    def converged(self) -> bool:
        """Whether the run passed its tests."""
        return bool(self.diagnostics["converged"])

    def export(self, path: PathName, format: str, *, overwrite: bool = False) -> None:
        """Write the result as "csv", "popsummary" or "arviz" (netCDF), or with "events" its `event_table` as CSV.

        docs/reference/formats.md gives the contents.
        """
        if choice("format", format, (*FORMATS, "events")) != "events":
            return self._export().write(path, format, overwrite)
        with replacing(path, overwrite=overwrite) as scratch:
            write_csv(scratch, self._table().columns(), self.warnings)

    def event_table(self) -> Any:
        """What the fit says about each event: a pandas DataFrame in the catalogue's order, indexed by event.

        Its columns are `x_median`, `x_low` and `x_high` for each parameter x, at 90 % under the fitted population;
        `effective_samples`; `log_predictive`, which is low if the other events predict this one badly; `pareto_k`,
        above 0.7 where that figure is unreliable; and `p_name` for each part of a mixture. A posterior has one only
        from the direct method. docs/reference/events.md explains them.
        """
        return self._table().frame()

    def to_arviz(self) -> Any:
        """An `xarray.DataTree` with `posterior` and `sample_stats` groups."""
        return self._export().tree()

    @abstractmethod
    def _export(self) -> Export: ...

    @abstractmethod
    def _table(self) -> EventTable: ...

    def _standing(self) -> dict[str, Any]:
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


def table_of(result: Exportable) -> EventTable:
    return result._table()


def write_records(file: Any, result: Exportable) -> None:
    container.put_json(file, **{field.name: getattr(result, field.name) for field in fields(Exportable)})


def read_records(file: Any) -> dict[str, Any]:
    records = {field.name: container.get_json(file, field.name) for field in fields(Exportable)}
    return records | {name: tuple(records[name]) for name in ("notes", "warnings")}
