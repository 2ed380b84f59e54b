"""What the paper's campaigns do with one data set. The arguments alone decide the result."""

from runs.common.populations import BEST_FIT, MASS_BOUNDS, mass_events
from runs.common.study import Result, Study, short
from runs.paper.studies import figaro_mixtures


def paper_set(population: str, size: int, index: int, draws: str) -> Result:
    """A Power-law+Peak set, from the "best fit" or the "prior". `draws` is "flexbin" or "figaro"."""
    study = Study(population, size, index)
    truth = BEST_FIT if population == "best fit" else study.from_prior()
    events = mass_events(size, study.rng, truth)
    fit = study.fit(events, MASS_BOUNDS)
    per_draw = figaro_mixtures(events, MASS_BOUNDS, 200, study.seed) if draws == "figaro" else fit
    for method, data in (("flexible", fit), ("unweighted", per_draw)):
        study.remap(method, data, "powerlaw-peak", method, truth)
        study.remap(f"{method}, no peak", data, "powerlaw", method, {})
    if population == "prior":
        for method in ("direct", "counts"):
            study.remap(method, fit, "powerlaw-peak", method, truth)
    return {"truth": short(truth), "analyses": study.results}


def evidence_set(size: int, index: int) -> Result:
    """ln Z with and without the peak, for the same events as the prior set of this size and index."""
    study = Study("prior", size, index)
    events = mass_events(size, study.rng, study.from_prior())
    for model in ("powerlaw-peak", "powerlaw"):
        study.remap(model, events, model, "direct", {}, bounds=MASS_BOUNDS, evidence=True, live_points=150)
    return {"analyses": study.results}
