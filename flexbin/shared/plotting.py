"""The style that the figures of both packages share."""

from flexbin.plot.figures import (
    COLOURS,
    add_note,
    canvas,
    colour,
    draw_band,
    frame_curve,
    mark_unconverged,
    plain,
    plain_ticks,
    save_figures,
    scale_density,
)
from flexbin.plot.page import write_page
from flexbin.plot.single_events import draw_events
from flexbin.plot.zoom import advice, bulk_of_masses
