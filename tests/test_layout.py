"""The rules of docs/architecture.md that import-linter cannot see."""

import ast
import re
from functools import cache
from pathlib import Path

import flexbin
import remap

ROOT = Path(__file__).parents[1]


@cache
def parsed(path):
    return list(ast.walk(ast.parse(path.read_bytes())))


def nodes(folder, kind):
    for path in sorted((ROOT / folder).rglob("*.py")):
        if path.parent != ROOT / "runs/benchmarks":  # these time kernels
            yield from ((path, node) for node in parsed(path) if isinstance(node, kind))


def private_names(folder):
    """The attributes, fields and methods with a leading underscore that the code in a folder defines."""
    names = {node.attr for _, node in nodes(folder, ast.Attribute) if isinstance(node.ctx, ast.Store)}
    names |= {node.id for _, node in nodes(folder, ast.Name) if isinstance(node.ctx, ast.Store)}
    names |= {node.name for _, node in nodes(folder, ast.FunctionDef)}
    return {name for name in names if name.startswith("_") and not name.endswith("__")}


def test_no_package_reads_anothers_private_attributes():
    of_flexbin = private_names("flexbin")
    assert "_draws" in of_flexbin
    for folder, hidden in ("remap", of_flexbin), ("runs", of_flexbin | private_names("remap")):
        hidden = hidden - private_names(folder) - {"_replace"}  # which is a NamedTuple's public method
        read = [(path, node) for path, node in nodes(folder, ast.Attribute) if node.attr in hidden]
        assert [f"{path}:{node.lineno}" for path, node in read if ast.unparse(node.value) != "self"] == []


def test_a_models_private_attributes_stay_in_their_module():
    folders = "remap/models", "remap/priors", "remap/tabulation"
    read = [pair for folder in folders for pair in nodes(folder, ast.Attribute)]
    read += [(path, node) for path, node in nodes("remap", ast.Attribute) if node.attr in ("_definition", "_part")]
    read = [(path, node) for path, node in read if re.fullmatch(r"_[a-z_]*[a-z]", node.attr)]
    stored = {(path, node.attr) for path, node in read if isinstance(node.ctx, ast.Store)}
    stored |= {(path, node.name) for path, node in nodes("remap", ast.FunctionDef)}
    foreign = {
        node.attr for path, node in read if (path, node.attr) not in stored and ast.unparse(node.value) != "self"
    }
    assert stored and foreign <= {"_replace"}


def test_the_table_engine_names_no_astronomical_axis():
    texts = {path.name: path.read_text("utf-8") for path in (ROOT / "remap/tabulation").glob("*.py")}
    words = re.compile(r"mass.ratio|mass_[12]|redshift|chi_eff|comoving|primary|secondary|\bspin", re.IGNORECASE)
    assert (
        "tables.py" in texts and {name: found for name, text in texts.items() if (found := words.findall(text))} == {}
    )


def test_runs_import_public_names_only():
    public = {f"{package.__name__}.{name}" for package in (flexbin, remap) for name in package.__all__}
    used = {f"{node.module}.{alias.name}" for _, node in nodes("runs", ast.ImportFrom) for alias in node.names}
    used |= {alias.name for _, node in nodes("runs", ast.Import) for alias in node.names}
    ours = {name for name in used if name.startswith(("flexbin.", "remap."))}
    assert ours and ours <= public
    texts = [node.value for _, node in nodes("runs", ast.Constant) if isinstance(node.value, str)]
    assert [text for text in texts if re.fullmatch(r"(flexbin|remap)(\.\w+){2,}", text)] == []  # as a patch names one


def test_an_example_stands_alone():
    imports = [node for _, node in nodes("runs/examples", (ast.Import, ast.ImportFrom))]
    used = {(getattr(node, "module", None) or alias.name).partition(".")[0] for node in imports for alias in node.names}
    assert {"flexbin", "remap"} <= used and not used & {"runs", "argparse"}
