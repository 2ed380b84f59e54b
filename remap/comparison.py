"""`remap.compare`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from flexbin.arguments import seed_or_random
from flexbin.compiled import Threads
from flexbin.errors import FlexbinError, announce
from flexbin.intervals import describe
from flexbin.io.atomic import PathName
from flexbin.io.checkpoint import Checkpoint
from flexbin.lazy import require
from flexbin.result import Shown, remarks
from remap.checking import REPLICATES, Verdict, check_job
from remap.job import Job
from remap.models.registry import get_model
from remap.posterior import Posterior
from remap.running import make_job, run_job
from remap.sampling.annealing import NoSupportError
from remap.sources.source import as_source

_WITH_BETA = ("flexible", "unweighted")
_SETS_THE_SCALE = ("data", "estimator", "induced_prior", "beta_range", "quality_threshold")
_NO_OCCAM = "β has no Occam penalty: a model never ranks lower for having parameters that it does not need."


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Shown):
    """Models ranked by median β, best first. `remap.compare` makes these.

    Attributes:
        models: one row per model: `name`, `log10_beta`, `parameters`, `converged` and `warnings`; on request
            `p_value`, `expected_log10_beta`, `log_evidence` and `log_bayes_factor` (natural logarithms,
            against the highest evidence). A model with zero likelihood comes last, with None for these.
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

    def summary(self) -> dict[str, Any]:
        """The table, ready for JSON."""
        texts = {"warnings": list(self.warnings), "notes": [_NO_OCCAM]}
        return {"models": self.models, "converged": self.converged, **texts, "settings": self.settings}

    def report(self, path: PathName, *, overwrite: bool = False) -> None:
        """Write one self-contained HTML page: the table, the figures, the warnings and the settings."""
        from remap.io.report import write_report

        write_report(self, path, overwrite)

    def _table(self) -> list[list[str]]:
        """The header and the rows, as text."""
        formats = {
            "log10_beta": ("log10 β", describe),
            "p_value": ("p-value", "{:.3g}".format),
            "log_bayes_factor": (
                "ln Bayes factor",
                lambda factor: "{value:.1f} ± {error:.1f}".format(**factor),
            ),
        }
        shown = {key: value for key, value in formats.items() if key in self.models[0]}
        table = [["model", *(title for title, _ in shown.values()), "converged"]]
        for row in self.models:
            cells = ["ruled out" if row[key] is None else text(row[key]) for key, (_, text) in shown.items()]
            table.append([row["name"], *cells, "yes" if row["converged"] else "NO"])
        return table

    def __repr__(self) -> str:
        table = self._table()
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
        title = f"Models ranked by β ({self.settings['method']} method); medians and 90 % intervals"
        return "\n".join([title, *lines, *remarks((_NO_OCCAM,), self.warnings)])


def compare(
    data: Any,
    models: Sequence[Any],
    method: str | None = None,
    *,
    check: bool = False,
    evidence: bool = False,
    bounds: Any = None,
    seed: int | None = None,
    threads: int | None = None,
    progress: bool = True,
    **options: Any,
) -> Comparison:
    """Rank several models of one reconstruction by β.

    Args:
        models: anything that `get_model` takes, which is also the way to set a model's priors; or
            posteriors already made from `data`.
        method: "flexible" or "unweighted". One serves all, since their β are on different scales.
        check: add each model's p-value, from `remap.check`.
        evidence: add each model's Bayes factor, from direct inference.

    The other arguments are those of `remap.run`.
    """
    if isinstance(models, str) or not isinstance(models, Sequence) or not models:
        raise FlexbinError('models must be a list of at least one model, such as ["gaussian", "cauchy"].')
    source, seed = as_source(data, bounds), seed_or_random(seed)
    finished = [model for model in models if isinstance(model, Posterior)]
    method = _one_method(method, finished, source.default_method)
    if finished and (check or evidence):
        raise FlexbinError("check and evidence need the models themselves, not their posteriors.")
    if check or evidence:
        source.events  # noqa: B018 - refuses draws without events, before any work
    if evidence:
        require("dynesty", "evidence")
    named = _with_unique_names([m if isinstance(m, Posterior) else get_model(m) for m in models])
    rows, posteriors = [], {}
    verdicts: dict[str, Verdict] = {}
    with Threads(threads) as pool:

        def job(name: str) -> Job:
            return make_job(source, get_model(named[name], name=name), None, None, seed, pool, progress, Checkpoint())

        for name, model in named.items():
            row: dict[str, Any] = {
                "name": name,
                "log10_beta": None,
                "parameters": {},
                "converged": True,
                "warnings": [],
            }
            done = model if isinstance(model, Posterior) else _attempt(row, "", run_job, job(name), method, options)
            if done is not None:
                posteriors[name] = done
                row |= {key: done.summary()[key] for key in ("log10_beta", "parameters")}
            if check:
                verdict = _attempt(row, "In the check: ", check_job, job(name), REPLICATES)
                row |= {key: getattr(verdict, key, None) for key in ("p_value", "expected_log10_beta")}
                verdicts |= {} if verdict is None else {name: verdict}
            if evidence:
                direct = _attempt(row, "In direct inference: ", run_job, job(name), "direct", {"evidence": True})
                row["log_evidence"] = getattr(direct, "log_evidence", None)
            if isinstance(model, Posterior):
                row |= {"converged": model.converged, "warnings": list(model.warnings)}
            rows.append(row)
    if not posteriors:
        raise NoSupportError(f"No model could be remapped. {rows[0]['warnings'][0]}")
    if len({str([p.settings.get(key) for key in _SETS_THE_SCALE]) for p in posteriors.values()}) > 1:
        raise FlexbinError("These posteriors come from different draws or options, so their β cannot be ranked.")
    if evidence:
        _add_bayes_factors(rows)
    rows.sort(key=lambda row: np.inf if row["log10_beta"] is None else -row["log10_beta"]["median"])
    own = [f"{row['name']}: {text}" for row in rows for text in row["warnings"] if text not in source.warnings]
    warnings = (*source.warnings, *_ties(rows), *own)
    announce(warnings)
    ranked = {row["name"]: posteriors[row["name"]] for row in rows if row["name"] in posteriors}
    settings = {
        "method": method,
        "seed": seed,
        "bounds": source.bounds.tolist(),
        "check": check,
        "evidence": evidence,
    }
    if source.reconstruction is not None:
        settings["fit"] = source.reconstruction.settings
    return Comparison(models=rows, posteriors=ranked, verdicts=verdicts, settings=settings, warnings=warnings)


def _one_method(asked: str | None, finished: list[Posterior], default: str) -> str:
    methods = {posterior.method for posterior in finished} | ({asked} if asked else set())
    if len(methods) > 1:
        raise FlexbinError(
            f"β from different methods ({', '.join(sorted(methods))}) are on different scales and cannot be ranked "
            "together. Use one method for all."
        )
    method = methods.pop() if methods else default
    if method not in _WITH_BETA:
        raise FlexbinError(
            f"Method {method!r} has no β to rank by. Use {' or '.join(_WITH_BETA)} on a reconstruction; "
            "--evidence (evidence=True) adds direct inference's Bayes factors."
        )
    return method


def _with_unique_names(models: list[Any]) -> dict[str, Any]:
    named: dict[str, Any] = {}
    for model in models:
        name = base = model.model if isinstance(model, Posterior) else model.name
        while name in named:
            name = f"{base} ({len(named) + 1})" if name == base else f"{name}'"
        named[name] = model
    return named


def _attempt(row: dict[str, Any], label: str, analysis: Any, job: Job, *arguments: Any) -> Any:
    """An analysis's result, or None if the data rule the model out. Either way the row takes note."""
    try:
        result = analysis(job, *arguments)
    except NoSupportError as error:
        row["warnings"].append(f"{label}{error}")
        return None
    row["converged"] &= result.converged
    row["warnings"] += [f"{label}{text}" for text in result.warnings if text not in job.source.warnings]
    return result


def _ties(rows: list[dict[str, Any]]) -> list[str]:
    best = rows[0]["log10_beta"]
    close = [row["name"] for row in rows[1:] if row["log10_beta"] and row["log10_beta"]["median"] >= best["low"]]
    if not close:
        return []
    return [f"β does not tell {rows[0]['name']} from {', '.join(close)}: their order is within its uncertainty."]


def _add_bayes_factors(rows: list[dict[str, Any]]) -> None:
    evidences: list[Mapping[str, float]] = [row["log_evidence"] for row in rows if row["log_evidence"]]
    best = max(evidences, key=lambda evidence: evidence["value"], default={})
    for row in rows:
        own = row["log_evidence"]
        error = 0.0 if own is None or own is best else float(np.hypot(own["error"], best["error"]))
        row["log_bayes_factor"] = own and {"value": own["value"] - best["value"], "error": error}
