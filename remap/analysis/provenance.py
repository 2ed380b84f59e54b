"""Whether a finished posterior was made from the data, and with the options, that it is said to be."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from flexbin.core.intervals import band_of
from flexbin.errors import FlexbinError
from flexbin.shared.grid import evenly
from remap.analysis.options import plain
from remap.integration.grid import Cells, normalised
from remap.results.posterior import Posterior, stored_curves
from remap.sources.source import Source

_BAND_DRAWS = 400  # behind the band in a file that has no fingerprint


def confirm_origin(posterior: Posterior, source: Source) -> list[str]:
    """Refuse a posterior of other data. The warning is for one that holds too little to tell."""
    stored, same = posterior.settings.get("source"), None
    if posterior.settings["bounds"] != source.bounds.tolist():
        same = False
    elif stored is not None:
        same = all(key in stored and _agree(stored[key], value) for key, value in source.fingerprint.items())
    elif source.checked is None:
        same = _same_band(posterior, source)
    if same is None:
        return [f"The posterior of {posterior.model} does not record its data, so they could not be confirmed."]
    if not same:
        raise FlexbinError(
            f"The posterior of {posterior.model} was not made from these data and bounds. Give the reconstruction "
            "or draws that it came from, or give the model itself."
        )
    return []


def confirm_options(posterior: Posterior, source: Source, options: Mapping[str, Any]) -> None:
    """Refuse options that would reach nothing, since the posterior was made with others."""
    asked = {name: plain(name, value) for name, value in options.items()}
    # These two are stored as they turned out, not as they were asked for.
    if isinstance(asked.get("draws"), int) and source.checked is None:
        asked["draws"] = min(asked["draws"], len(source.joint_reconstruction or source.draws("intrinsic")))
    foreign = source.foreign
    if source.is_linked or (foreign is not None and (len(source.bounds) > 1 or foreign.steps is not None)):
        asked.pop("bins", None)
    if differing := [name for name, value in asked.items() if value not in (None, posterior.settings.get(name))]:
        raise FlexbinError(
            f"The posterior of {posterior.model} is finished, and was not made with this {', '.join(differing)}. "
            "Omit that, or give the model itself."
        )


def _agree(stored: Any, found: Any) -> bool:
    if isinstance(stored, str) or isinstance(found, str):
        return stored == found
    return len(stored) == len(found) and np.allclose(stored, found, rtol=1e-8, atol=0)


def _same_band(posterior: Posterior, source: Source) -> bool | None:
    """A one-dimensional posterior keeps its draws' band, at the centres of cells that begin at the lower bound."""
    stored = [*stored_curves(posterior).values()]
    if len(stored) != 1 or (curves := stored[0]).reconstruction is None:
        return None
    nodes = [source.bounds[0, 0]]
    for centre in curves.x:
        nodes.append(2 * centre - nodes[-1])
    cells, draws = Cells.line(np.clip(nodes, *source.bounds[0])), source.draws("intrinsic")
    if not (cells.volumes > 0).all():
        return None
    # The band rests on as many draws as there are curves, unless the posterior ran out of samples first.
    count = curves.index.size if curves.index.size < len(posterior) else _BAND_DRAWS
    masses = draws.masses(cells, evenly(len(draws), count))
    masses = masses[masses.sum(axis=1) > 0]
    if len(masses) == 0:
        return False
    band = np.array(band_of(normalised(masses) / cells.volumes))
    # Rounding in the recovered nodes can spoil the narrowest cells.
    close = np.isclose(band, curves.reconstruction, rtol=1e-5, atol=0)
    return bool(close[curves.reconstruction > 0].mean() > 0.8)
