"""Which analysis of a file to read, and which prior its samples follow. Nothing here guesses."""

import re
from pathlib import Path
from typing import Any

from flexbin.errors import FlexbinError
from flexbin.readers.releases import recorded
from flexbin.readers.releases.event_files import Analysis
from flexbin.readers.releases.naming import PerEvent, listed
from flexbin.readers.releases.priors import DISTANCE_PRIORS, MASS_PRIORS, DistancePrior

# Each release's own combination of waveforms.
_COMBINED = ("Overall_posterior", "PublicationSamples", "C01:Mixed", "C00:Mixed")
_WITHOUT_MIXED = "C00:IMRPhenomXPHM-SpinTaylor"  # for the O4b events that have no combination


class AnalysisOptions:
    """The caller's `label`, `distance_prior` and `mass_prior`, applied file by file."""

    def __init__(self, label: Any, distance_prior: Any, mass_prior: Any) -> None:
        self._label = PerEvent("label", label)
        self._distance = PerEvent("distance_prior", distance_prior, DISTANCE_PRIORS)
        self._mass = PerEvent("mass_prior", mass_prior, MASS_PRIORS)
        self._labels_seen: set[str] = set()
        self._unmixed: list[str] = []
        self._overruled: dict[PerEvent, list[str]] = {}

    def check_names(self, events: list[str]) -> None:
        for option in (self._label, self._distance, self._mass):
            option.check_clear(events)

    def label(self, event: str, path: Path, available: list[str]) -> str:
        self._labels_seen.update(available)
        own = self._label.of(event)
        if own is not None and own not in available:
            raise FlexbinError(f"{path} has no analysis {own!r}. It has: {', '.join(available)}.")
        if wanted := [name for name in (own, *self._label.general) if name in available]:
            return str(wanted[0])
        obvious = [name for name in available if name in _COMBINED] or available
        if len(obvious) == 1:
            return obvious[0]
        if _WITHOUT_MIXED in available and not any("Mixed" in name for name in available):
            self._unmixed.append(event)
            return _WITHOUT_MIXED
        raise FlexbinError(
            f"{path} has no single combined analysis, but: {', '.join(available)}. Choose with "
            f"--label {event}=LABEL (label= in Python), or leave the event out with --exclude {event}."
        )

    def distance_prior(self, event: str, path: Path, analysis: Analysis) -> tuple[DistancePrior, str]:
        """The prior, and how it is known."""
        known, reason = _distance_evidence(path, analysis)
        given = self._given(self._distance, event, known.name if known else None)
        if given is not None:
            return DistancePrior.called(given), "given"
        if known is None:
            raise _ambiguous(self._distance, event, path, reason, DISTANCE_PRIORS)
        return known, reason

    def mass_prior(self, event: str, path: Path, analysis: Analysis) -> tuple[str, str]:
        known, reason = _mass_evidence(path, analysis)
        given = self._given(self._mass, event, known)
        if given is not None:
            return given, "given"
        if known is None:
            raise _ambiguous(self._mass, event, path, reason, MASS_PRIORS)
        return known, reason

    def finish(self, events: list[str]) -> list[str]:
        """Refuse options that matched nothing, and return the warnings about the rest."""
        for option in (self._label, self._distance, self._mass):
            option.check_used(events)
        if absent := [name for name in self._label.general if name not in self._labels_seen]:
            seen = listed(sorted(self._labels_seen), 20) or "none"
            raise FlexbinError(f"No file has an analysis labelled {listed(absent)}. The labels are: {seen}.")
        warnings = [
            f"{option.flag} {option.general[0]} was not applied to {listed(names)}, whose files settle on "
            f"another prior. To overrule a file, give {option.flag} EVENT={option.general[0]}."
            for option, names in self._overruled.items()
        ]
        if self._unmixed:
            warnings.append(
                f"There is no Mixed analysis of {listed(self._unmixed)}, so {_WITHOUT_MIXED} was read. "
                "To choose, give --label (label= in Python)."
            )
        return warnings

    def _given(self, option: PerEvent, event: str, known: str | None) -> str | None:
        """A general value only fills gaps: one folder usually mixes releases with different priors."""
        own = option.of(event)
        if own is not None or not option.general:
            return own
        if known is None:
            return option.general[0]
        if known != option.general[0]:
            self._overruled.setdefault(option, []).append(event)
        return None


def _ambiguous(option: PerEvent, event: str, path: Path, reason: str, names: tuple[str, ...]) -> FlexbinError:
    return FlexbinError(
        f"The {option.name.replace('_', ' ')} of {path} is unclear: {reason}. State it with {option.flag} "
        f"NAME for every such file or {option.flag} {event}=NAME for this one ({option.name}= in Python), "
        f"where NAME is one of: {', '.join(names)}. For any other prior, give a table with a prior column."
    )


def _release(path: Path) -> str | None:
    """What a metafile's name says of its distance prior: 'nocosmo', 'cosmo', 'O4', or None."""
    if match := re.search(r"[_-](nocosmo|cosmo)(?![a-z])", path.name):
        return match[1]
    return "O4" if re.match(r"IGWN-GWTC[45]p\d.*PEDataRelease", path.name) else None


def _distance_evidence(path: Path, analysis: Analysis) -> tuple[DistancePrior | None, str]:
    """The prior and how it is known, or None and why it is not."""
    if analysis.layout == "GWTC-1":
        return DistancePrior.called("euclidean"), "release convention"
    release = _release(path) if analysis.layout == "PESummary" else None
    if release == "cosmo":  # reweighted, though it still records the prior that it was sampled with
        return DistancePrior.called("source-frame"), "file name"
    stated = [found for priors in analysis.priors if (found := recorded.sampled(priors, recorded.DISTANCES))]
    priors = [recorded.distance_prior(found) for found in stated]
    names = {prior.name if prior else None for prior in priors}
    records = "it records " + ", ".join(dict.fromkeys(recorded.describe(found) for found in stated))
    if None in names:
        return None, f"{records}, in a form or a cosmology that flexbin does not know"
    if len(names) > 1:
        return None, f"its analyses differ ({records})"
    if release is not None:
        expected = "euclidean" if release == "nocosmo" else "source-frame"
        if names - {expected}:
            return None, f"its name implies {expected}, but {records}"
        return (priors[0], "recorded") if priors else (DistancePrior.called(expected), "file name")
    if not priors:
        return None, "it records none"
    if analysis.layout == "PESummary" and names == {"euclidean"}:
        return None, (
            "it records a euclidean prior, but so do the reweighted _cosmo releases, whose samples follow "
            "source-frame, and its name ends in neither _cosmo nor _nocosmo"
        )
    return priors[0], "recorded"


def is_released(path: Path, analysis: Analysis) -> bool:
    """Whether the LVK's conventions can be relied on where no prior is recorded."""
    return analysis.layout == "GWTC-1" or (
        analysis.layout == "PESummary"
        and bool(_release(path) or re.match(r"C0\d:|PublicationSamples$", analysis.label or ""))
    )


def _mass_evidence(path: Path, analysis: Analysis) -> tuple[str | None, str]:
    released = is_released(path, analysis)
    stated = [found for priors in analysis.priors if (found := recorded.sampled(priors, recorded.MASSES))]
    if not stated:
        return ("detector-components", "release convention") if released else (None, "it records none")
    names = {recorded.mass_prior(found) for found in stated}
    records = "it records " + ", ".join(dict.fromkeys(recorded.describe(found) for found in stated))
    if None in names:
        return None, f"{records}, which flexbin does not know"
    if len(names) > 1:
        return None, f"its analyses differ ({records})"
    if released and names != {"detector-components"}:
        return None, f"the releases use detector-components, but {records}"
    return names.pop(), "recorded"
