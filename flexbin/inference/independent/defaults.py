"""The default limits of the prior."""

import numpy as np


def default_max_bins(n_events: int) -> int:
    return max(50, int(3 * np.cbrt(n_events)))


def default_max_count(n_events: int) -> float:
    return 2.0 * n_events
