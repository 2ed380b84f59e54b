"""Writes a result in the formats that other tools read."""

import csv
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from flexbin.core.convergence import as_chains
from flexbin.core.lazy import require
from flexbin.core.validation import Array, choice
from flexbin.storage.atomic import PathName, replacing
from flexbin.storage.container import as_json

FORMATS = ("csv", "popsummary", "arviz")
# Files keep warnings and notes as bare text. This phrase marks a result in redshift whose density is per volume.
RATE_ITSELF = "the rate is R(z) itself"


@dataclass(frozen=True, eq=False)
class Grid:
    """Curves over x: `values` is (len(index), len(x)), and row i belongs to sample `index[i]`."""

    name: str
    x: Array
    values: Array
    index: Array
    quantity: str  # "rate" or "density"
    parameters: tuple[str, ...] = ()  # of a map, whose x is (parameters, points)
    _: KW_ONLY
    units: str
    description: str
    comoving: str | None  # the parameter along which the values are R(z), and not per unit of z


@dataclass(frozen=True, eq=False)
class Export:
    """A result as fixed-shape arrays, whose samples run step by step over `chains` walkers."""

    model: str
    columns: dict[str, Array]
    log_likelihood: Array
    chains: int
    grid: Grid | None
    records: dict[str, Any]  # settings, warnings and so on
    table: dict[str, Array] | None = None  # for CSV, where it differs from `columns`
    probes: tuple[Array, Array] | None = None  # for ArviZ: the x, and the densities there, that a fit is judged by
    marginals: tuple[Grid, ...] = ()  # for popsummary, in several dimensions

    def write(self, path: PathName, form: str, overwrite: bool) -> None:
        choice("format", form, FORMATS)
        with replacing(path, overwrite=overwrite) as scratch:
            if form == "arviz":
                require("h5netcdf", "arviz")
                self.tree().to_netcdf(scratch, engine="h5netcdf")
            elif form == "csv":
                table = self.table or {**self.columns, "log_likelihood": self.log_likelihood}
                write_csv(scratch, table, self.records["warnings"])
            else:
                self._write_popsummary(scratch)

    def tree(self) -> Any:
        xarray = require("xarray", "arviz")

        def by_chain(values: Array) -> Array:
            return as_chains(values, self.chains)

        # A slash would start a group in the file.
        variables: dict[str, Any] = {
            name.replace("/", "_") + ("_" if name in ("chain", "draw") else ""): (
                ("chain", "draw"),
                by_chain(values),
            )
            for name, values in self.columns.items()
        }
        chains, draws = by_chain(self.log_likelihood).shape
        coordinates: dict[str, Array] = {"chain": np.arange(chains), "draw": np.arange(draws)}
        stats = xarray.Dataset(
            {"log_likelihood_total": (("chain", "draw"), by_chain(self.log_likelihood))}, coordinates
        )
        if self.grid is not None and self.grid.quantity == "rate":
            meaning = {"units": self.grid.units, "description": self.grid.description}
            variables["rate"] = (("chain", "draw", "x"), by_chain(self.grid.values), meaning)
            coordinates["x"] = self.grid.x
        if self.probes is not None:
            variables["density"] = (("chain", "draw", "probe"), by_chain(self.probes[1]))
            coordinates["probe"] = self.probes[0]
        posterior = xarray.Dataset(variables, coordinates, self._attributes())
        return xarray.DataTree.from_dict({"posterior": posterior, "sample_stats": stats})

    def _attributes(self) -> dict[str, str]:
        return {name: as_json(value) for name, value in self.records.items()}

    def _write_popsummary(self, path: Path) -> None:
        popresult = require("popsummary.popresult", "popsummary")
        columns = {**self.columns, "log_likelihood": self.log_likelihood}
        result = popresult.PopulationResult(
            str(path), hyperparameters=list(columns), model_names=[self.model], verbose=False
        )
        result.set_hyperparameter_samples(np.column_stack(list(columns.values())))
        for grid in filter(None, (self.grid, *self.marginals)):
            result.set_rates_on_grids(
                grid.name.replace("/", "_"),
                grid_params=list(grid.parameters or [grid.name]),
                positions=grid.x,
                rates=grid.values,
                hyperparameter_sample_idx_map=grid.index.tolist()
                if grid.index.size < len(self.log_likelihood)
                else None,
                attribute_keys=["quantity", "units", "description", "comoving"],
                attributes=[grid.quantity, grid.units, grid.description, grid.comoving or ""],
            )
        with h5py.File(path, "a") as file:
            file.attrs.update({f"flexbin_{name}": text for name, text in self._attributes().items()})


def write_csv(path: Path, table: dict[str, Array], doubts: Sequence[str]) -> None:
    header, warnings = [as_text(name) for name in table], as_text(" | ".join(doubts))
    # Excel takes a file without a byte-order mark to be in the local code page.
    texts = [*header, warnings, *("".join(own) for own in table.values() if own.dtype == object)]
    encoding = "utf-8" if "".join(texts).isascii() else "utf-8-sig"
    cells = ([*map(as_text, own)] if own.dtype == object else own.tolist() for own in table.values())
    rows = zip(*cells, strict=True)
    with open(path, "w", newline="", encoding=encoding) as file:
        writer = csv.writer(file)
        if warnings:
            writer.writerows([[*header, "warnings"], [*next(rows), warnings]])
            writer.writerows((*row, "") for row in rows)
        else:
            writer.writerow(header)
            writer.writerows(rows)


def csv_draws(bins: float) -> int:
    """How many of a joint fit's draws a CSV takes, if each has so many bins. They are the lattice's cells."""
    return max(int(80_000 / bins), 100)


def as_text(cell: str) -> str:
    """A leading apostrophe stops a spreadsheet from running a user's text as a formula or reading it as a number."""
    risky = cell.lstrip().startswith(("=", "+", "-", "@", *"0123456789")) or cell.startswith(("\t", "\r"))
    return f"'{cell}" if risky else cell
