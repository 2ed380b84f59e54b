"""Writes a result as one HTML page that needs no other file, no script and no network."""

import base64
import io
from collections.abc import Callable
from typing import Any

import jinja2
import matplotlib.pyplot as plt

from flexbin.core.intervals import describe
from flexbin.results.base import Shown, outline_of
from flexbin.storage.atomic import PathName, replacing


def write_page(result: Shown, package: str, template: str, path: PathName, overwrite: bool, /, **context: Any) -> None:
    """Fill `package`'s `templates/TEMPLATE`, which extends our `page.html`. Every value is escaped."""
    loaders = [jinja2.PackageLoader(name) for name in (package, "flexbin.plot")]
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader(loaders),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"interval": describe, "drawn": _drawn, "setting": _setting}
    # Figures are drawn as the page is filled, so a path that cannot be written is refused before any of them.
    with replacing(path, overwrite=overwrite) as scratch:
        page = environment.get_template(template).render({"result": result, "outline": outline_of(result)} | context)
        scratch.write_text(page, encoding="utf-8", errors="backslashreplace")


def _drawn(make: Callable[[], Any]) -> str:
    figure, picture = make(), io.BytesIO()
    try:
        figure.savefig(picture, format="png", dpi=110)
    finally:
        plt.close(figure)
    return "data:image/png;base64," + base64.b64encode(picture.getvalue()).decode()


def _setting(value: Any) -> str:
    if isinstance(value, dict):
        return "; ".join(f"{name}: {_setting(item)}" for name, item in value.items())
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_setting, value))}]"
    return f"{value:.12g}" if isinstance(value, float) else str(value)
