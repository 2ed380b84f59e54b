"""`--axis NAME=LO:HI[:SCALE]`, which both commands take."""

from collections.abc import Sequence

from flexbin.errors import FlexbinError

AXIS_FORM = "NAME=LO:HI[:log|:comoving]"


def parse_axes(texts: Sequence[str]) -> tuple[dict[str, tuple[float, float]], dict[str, str]]:
    """(bounds, scale) by name. Only an axis that names a scale has one."""
    bounds: dict[str, tuple[float, float]] = {}
    scale: dict[str, str] = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.rpartition("="))
        parts = value.split(":")
        try:
            low, high = map(float, parts[:2])
        except ValueError:
            name = ""
        if not name or parts[2:] not in ([], ["linear"], ["log"], ["comoving"]):
            raise FlexbinError(f"--axis {text} must look like {AXIS_FORM}, such as mass=5:100:log.")
        if name in bounds:
            raise FlexbinError(f"--axis {name} is given twice. Give each parameter once.")
        bounds[name] = low, high
        scale |= {name: parts[2]} if parts[2:] else {}
    return bounds, scale
