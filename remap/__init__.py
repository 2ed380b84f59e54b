"""Turn a non-parametric reconstruction into a posterior for a parametric model.

The names in `__all__` are the public interface; the modules behind them may change.
"""

from typing import TYPE_CHECKING

from flexbin.core.lazy import exports

if TYPE_CHECKING:
    from remap import factors, plot
    from remap.analysis.check import check
    from remap.analysis.compare import compare
    from remap.analysis.run import run
    from remap.models.factor import Factor
    from remap.models.factor_model import FactorModel
    from remap.models.lookup import get_model
    from remap.models.mixture import Mixture
    from remap.models.model import Model
    from remap.priors.dependent import Dirichlet
    from remap.priors.space import LogUniform
    from remap.results.comparison import Comparison
    from remap.results.posterior import Posterior
    from remap.results.posterior_file import load
    from remap.results.verdict import Verdict
    from remap.sources.draws import Draws

_HOMES = {
    "Comparison": "results.comparison",
    "Dirichlet": "priors.dependent",
    "Draws": "sources.draws",
    "Factor": "models.factor",
    "FactorModel": "models.factor_model",
    "LogUniform": "priors.space",
    "Mixture": "models.mixture",
    "Model": "models.model",
    "Posterior": "results.posterior",
    "Verdict": "results.verdict",
    "check": "analysis.check",
    "compare": "analysis.compare",
    "factors": "factors",
    "get_model": "models.lookup",
    "load": "results.posterior_file",
    "plot": "plot",
    "run": "analysis.run",
}
__all__ = ["Comparison", "Dirichlet", "Draws", "Factor", "FactorModel", "LogUniform", "Mixture", "Model"]
__all__ += ["Posterior", "Verdict", "check", "compare", "factors", "get_model", "load", "plot", "run"]

__getattr__ = exports(__name__, _HOMES)


def __dir__() -> list[str]:
    return __all__
