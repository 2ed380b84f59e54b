"""Fit a histogram whose number and positions of bins are free.

The names in `__all__` are the public interface; the modules behind them may change.
"""

from typing import TYPE_CHECKING

from flexbin.errors import FlexbinError, FlexbinWarning
from flexbin.lazy import exports

if TYPE_CHECKING:
    from flexbin import plot
    from flexbin.catalogue import Catalogue
    from flexbin.fitting import fit
    from flexbin.io.reconstruction_file import load
    from flexbin.reconstruction import Reconstruction
    from flexbin.releases import prepare

__all__ = ["Catalogue", "FlexbinError", "FlexbinWarning", "Reconstruction", "fit", "load", "plot", "prepare"]

__getattr__ = exports(
    __name__,
    {
        "Catalogue": "catalogue",
        "Reconstruction": "reconstruction",
        "fit": "fitting",
        "load": "io.reconstruction_file",
        "plot": "plot",
        "prepare": "releases",
    },
)


def __dir__() -> list[str]:
    return __all__
