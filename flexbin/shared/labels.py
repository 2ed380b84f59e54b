"""What the figures of both packages call their axes."""

from flexbin.plot.labels import Labeller, Labels, checked, parse_labels, with_unit
