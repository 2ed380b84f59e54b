"""The events before and after a model has had its say."""

from matplotlib.figure import Figure

from flexbin.shared.labels import Labeller, Labels, checked
from flexbin.shared.plotting import draw_events
from flexbin.shared.results import table_of
from remap.results.posterior import Posterior, units_of_posterior


def events(posterior: Posterior, *, count: int = 20, labels: Labels = None) -> Figure:
    """The `count` most surprising events: medians and 90 % intervals, under a flat prior and the fitted model."""
    labeller, scales = Labeller(units_of_posterior(posterior), checked(labels)), posterior.settings.get("scales", ())
    return draw_events(table_of(posterior), count, labeller, scales, posterior.converged)
