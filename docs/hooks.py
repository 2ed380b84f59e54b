"""What MkDocs adds to the pages: the README as the home page, the navigation, and the generated reference."""

import inspect
import io
import os
import posixpath
import re
from collections.abc import Callable
from contextlib import redirect_stdout, suppress
from pathlib import Path
from typing import Any
from unittest.mock import patch

import griffe
from mkdocs.structure.files import File

import flexbin
import remap
from flexbin.cli.main import main as flexbin_main
from remap.cli import main as remap_main

DOCS = Path(__file__).parent
ROOT = DOCS.parent
_LINK = re.compile(r"(?<=\]\()(?!\w+:)([^)#\s]+)")


def on_config(config: Any) -> None:
    """Every page is in the navigation, under its folder: in the order of the README's tables, and then the rest."""
    listed = re.findall(r"^\| *\[.*?\]\(docs/(\S+\.md)", (ROOT / "README.md").read_text("utf-8"), re.MULTILINE)
    rest = sorted(page.relative_to(DOCS).as_posix() for page in DOCS.glob("*/*.md"))
    parts: dict[str, list[str]] = {}
    for page in dict.fromkeys([*listed, *rest]):
        parts.setdefault(page.partition("/")[0].capitalize(), []).append(page)
    config.nav = [{"Home": "index.md"}, *({title: pages} for title, pages in parts.items()), "runs/README.md"]


def on_files(files: Any, config: Any) -> None:
    """Add the README, and any file beyond docs/ that a page links to."""
    files.append(File.generated(config, "index.md", abs_src_path=str(ROOT / "README.md")))
    pages = [Path(page.abs_src_path) for page in files.documentation_pages()]
    linked = {(page.parent / link).resolve() for page in pages for link in _LINK.findall(page.read_text("utf-8"))}
    for path in linked:
        if path.is_file() and files.get_file_from_path(_place(path)) is None:
            files.append(File.generated(config, _place(path), abs_src_path=str(path)))


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    folder, here = Path(page.file.abs_src_path).parent, posixpath.dirname(page.file.src_uri)
    markdown = _LINK.sub(lambda link: posixpath.relpath(_place((folder / link[0]).resolve()), here or "."), markdown)
    return markdown + {"reference/api.md": _api, "reference/commands.md": _commands}.get(page.file.src_uri, str)()


def _place(path: Path) -> str:
    """Where a file of the repository is in the site."""
    if path == ROOT / "README.md":
        return "index.md"
    return Path(os.path.relpath(path, DOCS if path.is_relative_to(DOCS) else ROOT)).as_posix()


def _api() -> str:
    parts = []
    for module in (flexbin, flexbin.plot, remap, remap.factors, remap.plot):
        parts.append(f"\n## {module.__name__}\n\n{inspect.getdoc(module)}\n")
        names = [name for name in module.__all__ if not inspect.ismodule(getattr(module, name))]
        parts += [f"::: {module.__name__}.{name}\n" for name in sorted(names, key=str.swapcase)]
    return "\n".join(parts)


def _commands() -> str:
    parts = []
    for program, main in ("flexbin", flexbin_main), ("remap", remap_main):
        for command in re.findall(r"^ {4}(\w+)", _help(main), re.MULTILINE):
            parts.append(f"\n## {program} {command}\n\n```text\n{_help(main, command)}```\n")
    return "".join(parts)


def _help(main: Callable[[list[str]], int], *command: str) -> str:
    with patch.dict(os.environ, COLUMNS="80"), redirect_stdout(io.StringIO()) as text, suppress(SystemExit):
        main([*command, "--help"])
    return text.getvalue()


class Docstrings(griffe.Extension):
    """Our docstrings may describe several names at once, and go on with their arguments after a paragraph."""

    def on_instance(self, *, obj: Any, **_: Any) -> None:
        if obj.docstring is not None:
            text = re.sub(r"(?<=\.)\n\n(?= {4}\w+(, \w+)*: )", "\n\nArgs:\n", obj.docstring.value)
            obj.docstring.value = re.sub(r"^ {4}(\w+(?:, \w+)+)(: .*(?:\n {8}.*)*)", _one_each, text, flags=re.M)


def _one_each(entry: re.Match[str]) -> str:
    return "\n".join(f"    {name}{entry[2]}" for name in entry[1].split(", "))
