"""The layouts of posterior samples: PESummary metafiles, GWTC-1 files and bilby results."""

import gzip
import json
import re
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from flexbin.core.validation import Array
from flexbin.errors import FlexbinError
from flexbin.readers.releases import hdf
from flexbin.readers.releases.binaries import LOG_WEIGHTS, WEIGHTS
from flexbin.readers.releases.recorded import DISTANCES, MASSES, SPINS, Priors, Recorded, sampled

LOW_SPIN_LABEL = re.compile(r"(?i:low[-_ ]?spin)|[-_:]LS(?![A-Za-z])")
_FIELDS = (
    *(mass + frame for mass in ("mass_1", "mass_2", "chirp_mass") for frame in ("", "_source")),
    "mass_ratio",
    "luminosity_distance",
    "redshift",
    *WEIGHTS,
    *LOG_WEIGHTS,
    "chi_eff",
    "chi_p",
    *SPINS,
    *(f"spin_{body}{axis}" for body in "12" for axis in "xyz"),
)
_GWTC1_FIELDS = {
    "m1_detector_frame_Msun": "mass_1",
    "m2_detector_frame_Msun": "mass_2",
    "luminosity_distance_Mpc": "luminosity_distance",
}
_GWTC1_SPINS = {"spin1": "a_1", "spin2": "a_2", "costilt1": "cos_tilt_1", "costilt2": "cos_tilt_2"}
_PRIORS = (*DISTANCES, *MASSES, *SPINS)
_SEPARATE_ANALYSES = (LOW_SPIN_LABEL, re.compile("NSBH|Tidal", re.IGNORECASE))


@dataclass(frozen=True, eq=False)
class Analysis:
    """Samples under bilby's names, where `mass_1` is in the detector frame.

    `priors` has the analysis's own recorded priors or, for a mixture that has none, each of its parts'.
    """

    layout: str
    label: str | None
    columns: dict[str, Array]
    priors: list[Priors] = field(default_factory=list)


def read_analysis(path: Path, choose_label: Callable[[list[str]], str]) -> Analysis | None:
    """None if the file is in none of the layouts, and so may be a table."""
    if path.name.lower().endswith((".json", ".json.gz")):
        return _bilby_json(path)
    if not hdf.is_hdf5(path):
        return None
    with hdf.opened(path) as file:
        # `get` gives None for a link to a file that is absent.
        members = {name: file.get(name) for name in file}
        gwtc1 = [
            name
            for name, node in members.items()
            if name.endswith("_posterior") and node is not None and _GWTC1_FIELDS.keys() <= {*hdf.names(node)}
        ]
        if gwtc1:
            label = choose_label(gwtc1)
            renamed = _GWTC1_FIELDS | _GWTC1_SPINS
            columns = hdf.columns(file[label], (*renamed, *WEIGHTS, *LOG_WEIGHTS))
            return Analysis("GWTC-1", label, {renamed.get(name, name): x for name, x in columns.items()})
        groups = {name: node for name, node in members.items() if isinstance(node, h5py.Group)}
        analyses = {name: group for name, group in groups.items() if "posterior_samples" in group}
        if analyses:
            lost = [name for name, node in members.items() if node is None]
            return _pesummary(path, analyses, choose_label([*analyses, *lost]))
        if "posterior_samples" in groups:
            label = choose_label(list(groups["posterior_samples"]))
            return Analysis("PESummary", label, hdf.columns(groups["posterior_samples"][label], _FIELDS))
        if "posterior" in groups and "priors" in members:
            stored = members["priors"]
            priors = hdf.text(stored[()]) if isinstance(stored, h5py.Dataset) else ""
            recorded = _bilby_priors(json.loads(priors) if priors.startswith("{") else None)
            return Analysis("bilby", None, hdf.columns(groups["posterior"], _FIELDS), [recorded])
    return None


def _pesummary(path: Path, analyses: Mapping[str, h5py.Group], label: str) -> Analysis:
    if label not in analyses:
        raise FlexbinError(f"{path}: {label} is a link to a file that is absent. Put that file beside it.")

    def priors(group: h5py.Group) -> Priors:
        stored = {name: group.get(f"priors/analytic/{name}") for name in _PRIORS}
        return {
            name: Recorded.from_text(hdf.text(node[()]))
            for name, node in stored.items()
            if isinstance(node, h5py.Dataset)
        }

    recorded = [priors(analyses[label])]
    if not recorded[0] and "Mixed" in label:
        # Mixed:HighSpin is made of the other analyses that end in HighSpin.
        ending = label.partition("Mixed")[2].partition(":")[2]
        siblings = {name: priors(group) for name, group in analyses.items() if name.endswith(ending)}
        # Those with low spins or tides are no part of it, unless its label says so.
        apart = [kind for kind in _SEPARATE_ANALYSES if not kind.search(label)]
        recorded = [found for name, found in siblings.items() if not any(kind.search(name) for kind in apart)]
        if "NSBH" not in label:  # nor are those with aligned spins, where others precess
            precessing = [found for found in recorded if found and "chi_1" not in sampled(found, SPINS)]
            recorded = precessing or recorded
        if not any(recorded):  # the others still tell of the masses and distance
            recorded = [{name: found[name] for name in found if name not in SPINS} for found in siblings.values()]
    return Analysis("PESummary", label, hdf.columns(analyses[label]["posterior_samples"], _FIELDS), recorded)


def _bilby_json(path: Path) -> Analysis:
    try:
        with (gzip.open if path.suffix.lower() == ".gz" else open)(path, "rb") as file:
            result = json.load(file)
    except PermissionError as error:
        raise FlexbinError(f"Cannot read {path}: permission denied.") from error
    except (OSError, EOFError, ValueError, RecursionError, zlib.error) as error:
        raise FlexbinError(f"{path} is truncated, damaged or not JSON ({error}). Copy it again.") from error
    try:
        content = result["posterior"]["content"]
        columns = {name: np.array(content[name], dtype=float) for name in _FIELDS if name in content}
    except (KeyError, TypeError, ValueError):
        raise FlexbinError(
            f"{path} is not a bilby result: it has no posterior made of numbers. Leave it out with "
            f"--exclude {path.name}. Of a PESummary metafile, give the HDF5 version."
        ) from None
    return Analysis("bilby", None, columns, [_bilby_priors(result.get("priors"))])


def _bilby_priors(priors: Any) -> Priors:
    if not isinstance(priors, Mapping):
        return {}
    return {name: Recorded.from_json(priors[name]) for name in _PRIORS if name in priors}
