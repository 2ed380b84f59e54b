"""Fit a histogram whose number and positions of bins are free.

The names in `__all__` are the public interface; the modules behind them may change.
"""

from typing import TYPE_CHECKING

from flexbin.core.lazy import exports
from flexbin.errors import FlexbinError, FlexbinWarning

if TYPE_CHECKING:
    from flexbin import plot
    from flexbin.data.catalogue import Catalogue
    from flexbin.fitting import fit
    from flexbin.readers.releases import prepare
    from flexbin.results.joint_reconstruction import JointReconstruction
    from flexbin.results.reconstruction import Reconstruction
    from flexbin.results.reconstruction_file import load

__all__ = ["Catalogue", "FlexbinError", "FlexbinWarning", "JointReconstruction", "Reconstruction"]
__all__ += ["fit", "load", "plot", "prepare"]

__getattr__ = exports(
    __name__,
    {
        "Catalogue": "data.catalogue",
        "JointReconstruction": "results.joint_reconstruction",
        "Reconstruction": "results.reconstruction",
        "fit": "fitting",
        "load": "results.reconstruction_file",
        "plot": "plot",
        "prepare": "readers.releases",
    },
)


def __dir__() -> list[str]:
    return __all__
