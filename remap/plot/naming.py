"""Labels for one posterior or several."""

from collections.abc import Mapping, Sequence

from flexbin.errors import FlexbinError
from remap.results.posterior import Posterior

Posteriors = Posterior | Sequence[Posterior] | Mapping[str, Posterior]


def by_name(posteriors: Posteriors) -> dict[str, Posterior]:
    if isinstance(posteriors, Mapping):
        return dict(posteriors)
    items = [posteriors] if isinstance(posteriors, Posterior) else list(posteriors)
    if not items:
        raise FlexbinError("There are no posteriors to plot.")
    names = [f"{posterior.model} ({posterior.method})" for posterior in items]
    return {name if names.count(name) == 1 else f"{name} {i + 1}": items[i] for i, name in enumerate(names)}
