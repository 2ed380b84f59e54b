"""The progress bar of every long loop."""

from tqdm import tqdm


def progress_bar(show: bool, label: str, unit: str) -> tqdm:
    """A bar on standard error. Its `total` may grow when a run turns out to need longer."""
    return tqdm(desc=label, unit=unit, disable=not show, mininterval=0.5, dynamic_ncols=True)
