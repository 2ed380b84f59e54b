"""Reads figures out of campaign rows. A failed analysis is NaN, so that it stays in every denominator."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri

from runs.common.campaign import Row


def select(rows: Sequence[Row], *start: Any) -> list[Row]:
    """The rows whose keys begin with `start`."""
    return [row for row in rows if tuple(row["key"][: len(start)]) == start]


def column(rows: Sequence[Row], analysis: str, *path: str | int) -> np.ndarray:
    """One number per row, such as `column(rows, "flexible", "log10_beta", "median")`."""

    def value(row: Row) -> float:
        item = _result(row, analysis)
        if "error" in item:
            return np.nan
        for step in path:
            item = item[step]
        return item

    return np.array([value(row) for row in rows], dtype=float)


def coverage(rows: Sequence[Row], analysis: str, parameter: int | str) -> float:
    """The share of the rows whose central 90 % interval holds the truth. A failure holds nothing."""
    ranks = column(rows, analysis, "rank", parameter)
    return float(np.mean((ranks >= 0.05) & (ranks <= 0.95)))


def relative_width(rows: Sequence[Row], analysis: str, parameter: int) -> float:
    """The median ratio of the 90 % interval's width to direct inference's. A failure is infinitely wide."""
    ratios = column(rows, analysis, "width", parameter) / column(rows, "direct", "width", parameter)
    return float(np.median(np.where(np.isnan(ratios), np.inf, ratios)))


def shifts(rows: Sequence[Row], analysis: str, parameter: int) -> np.ndarray:
    """Each median less direct inference's, in standard errors: direct's 90 % width, read as a Gaussian's."""
    error = column(rows, "direct", "width", parameter) / (2 * ndtri(0.95))
    return (column(rows, analysis, "median", parameter) - column(rows, "direct", "median", parameter)) / error


def trouble(rows: Sequence[Row], *analyses: str) -> str:
    """How many rows have a failure, or else an unconverged run, among these analyses."""
    results = [[_result(row, analysis) for analysis in analyses] for row in rows]
    finished = [own for own in results if not any("error" in result for result in own)]
    unconverged = sum(not all(result["converged"] for result in own) for own in finished)
    return f"{len(rows) - len(finished)} failed, {unconverged} unconverged"


def _result(row: Row, analysis: str) -> Any:
    return row if "error" in row else row["analyses"][analysis]
