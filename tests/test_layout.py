"""The rules of docs/reference/architecture.md that import-linter cannot see."""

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


def private_names(path):
    """The attributes, fields and methods that a module gives its own classes."""
    walked = parsed(path)
    stored = [node for node in walked if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)]
    members = [member for node in walked if isinstance(node, ast.ClassDef) for member in node.body]
    names = {node.attr for node in stored if ast.unparse(node.value) == "self"}
    names |= {node.name for node in members if isinstance(node, ast.FunctionDef)}
    names |= {ast.unparse(node.target) for node in members if isinstance(node, ast.AnnAssign)}
    return names | {ast.unparse(name) for node in members if isinstance(node, ast.Assign) for name in node.targets}


def test_private_attributes_stay_in_their_module():
    used = [pair for folder in ("flexbin", "remap", "runs") for pair in nodes(folder, ast.Attribute)]
    used = [(path, node) for path, node in used if re.fullmatch(r"_[a-z]\w*", node.attr)]
    used = [(path, node) for path, node in used if ast.unparse(node.value) not in ("self", "super()")]
    foreign = {(path.name, node.attr) for path, node in used if node.attr not in private_names(path)}
    foreign = {(name, attribute) for name, attribute in foreign if attribute not in ("_replace", "_asdict", "_fields")}
    # Those three are a NamedTuple's public names. These two modules reach into numba and gwpopulation.
    assert {name for name, _ in foreign} == {"jit.py", "hidden_caches.py"}, sorted(foreign)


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
