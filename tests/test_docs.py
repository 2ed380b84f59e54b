"""The manual's examples run, its links lead somewhere, and its reference keeps up with the code."""

import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import flexbin
import remap

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
REFERENCE = ROOT / "docs" / "reference" / "interface.md"
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def place(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page, language):
    """Each is padded to start on its own line of the page, so that a traceback points there."""
    text = page.read_text(encoding="utf-8")
    return ["\n" * text.count("\n", 0, m.start(2)) + m[2] for m in FENCE.finditer(text) if m[1] == language]


def prose(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def leads_somewhere(page, link):
    name, _, anchor = link.partition("#")
    target = page.parent / name if name else page
    return target.exists() and (not anchor or anchor in anchors(target))


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=place)
@pytest.mark.slow
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), namespace)
    plt.close("all")


@pytest.mark.slow
def test_command_examples_run(tmp_path):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    script = "".join(blocks(REFERENCE, "bash"))
    assert "remap run" in script
    done = subprocess.run(
        ["bash", "-euc", script], cwd=tmp_path, env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", [*PAGES, *sorted(ROOT.glob("notebooks/*.ipynb"))], ids=place)
def test_relative_links_resolve(page):
    links = re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose(page))
    assert [link for link in links if not leads_somewhere(page, link)] == []


def test_the_readme_lists_every_page_and_each_picture_is_shown_once():
    assert [page for page in PAGES[1:] if f"]({place(page)})" not in prose(PAGES[0])] == []
    shown = [name for page in PAGES for name in re.findall(r"figures/([\w-]+\.png)\)", prose(page))]
    assert sorted(shown) == sorted(picture.name for picture in ROOT.glob("docs/figures/*"))


def test_the_pages_that_the_source_names_exist():
    files = [file for folder in ("flexbin", "remap", "runs") for file in (ROOT / folder).rglob("*.py")]
    named = {name for file in files for name in re.findall(r"docs/[\w/-]+\.md", file.read_text(encoding="utf-8"))}
    assert named and [name for name in named if not (ROOT / name).exists()] == []


def test_reference_lists_every_public_name():
    names = [f"{package.__name__}.{name}" for package in (flexbin, remap) for name in package.__all__]
    assert [name for name in names if not re.search(rf"`{name}\b", prose(REFERENCE))] == []


@pytest.mark.parametrize("function", [flexbin.fit, flexbin.prepare, flexbin.Catalogue.read, remap.run])
def test_the_docstrings_that_make_the_api_page_describe_every_option(function):
    options = [name for name, p in inspect.signature(function).parameters.items() if p.kind is p.KEYWORD_ONLY]
    assert options and [name for name in options if not re.search(rf"\b{name}[:,]", function.__doc__)] == []
