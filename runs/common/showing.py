"""The tables and figures that the scripts share."""

import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from PIL import Image

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")  # colour-blind safe


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def interval(samples: np.ndarray) -> dict[str, float]:
    """The median and the 90 % interval, as in a result's summary."""
    return dict(zip(("low", "median", "high"), np.quantile(samples, [0.05, 0.5, 0.95]).tolist(), strict=True))


def describe(summary: dict[str, float]) -> str:
    """'median [low, high]', with enough digits to tell the three apart."""
    size, width = max(abs(summary["low"]), abs(summary["high"])), summary["high"] - summary["low"]
    digits = int(np.clip(np.ceil(np.log10(size / width)) + 2, 3, 16)) if 0 < width < np.inf else 4
    digits = max(digits, min(len(f"{size:.0f}"), 7))
    return "{median:.{0}g} [{low:.{0}g}, {high:.{0}g}]".format(digits, **summary)


def judged(met: Any) -> str:
    return "pass" if met else "MISS"


def print_table(title: str, header: Sequence[str], lines: Iterable[Sequence[Any]]) -> None:
    """In Markdown, so that the docs can quote it as it is."""
    print(f"\n{title}\n")
    for line in (header, ["---"] * len(header), *lines):
        print("| " + " | ".join(map(str, line)) + " |")


def save(figure: Figure, path: Path) -> None:
    """With a palette, which makes the file about a third of the size."""
    picture = io.BytesIO()
    figure.savefig(picture, dpi=90)
    plt.close(figure)
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.open(picture).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(path, optimize=True)
    print(f"\nWrote {path}")
