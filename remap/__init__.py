"""Turn a non-parametric reconstruction into a posterior for a parametric model.

The names in `__all__` are the public interface; the modules behind them may change.
"""

from typing import TYPE_CHECKING

from flexbin.lazy import exports

if TYPE_CHECKING:
    from remap import plot
    from remap.checking import Verdict, check
    from remap.comparison import compare
    from remap.io.posterior_file import load
    from remap.models.model import Model
    from remap.models.registry import get_model
    from remap.posterior import Posterior
    from remap.priors import LogUniform
    from remap.ranking import Comparison
    from remap.running import run
    from remap.sources.draws import Draws

_HOMES = {
    "Comparison": "ranking",
    "Draws": "sources.draws",
    "LogUniform": "priors",
    "Model": "models.model",
    "Posterior": "posterior",
    "Verdict": "checking",
    "check": "checking",
    "compare": "comparison",
    "get_model": "models.registry",
    "load": "io.posterior_file",
    "plot": "plot",
    "run": "running",
}
__all__ = ["Comparison", "Draws", "LogUniform", "Model", "Posterior", "Verdict"]
__all__ += ["check", "compare", "get_model", "load", "plot", "run"]

__getattr__ = exports(__name__, _HOMES)


def __dir__() -> list[str]:
    return __all__
