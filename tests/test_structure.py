"""The package's imports run one way, and stay out of SciPy's private modules."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

import vtd_ivp

ROOT = Path(vtd_ivp.__file__).parent
LAYERS = [
    "_compiled",
    "_scales",
    "_common",
    "_doses",
    "_stats",
    "_budget",
    "_ranks",
    "_scheme",
    "_settings",
    "_linalg",
    "_problem",
    "_trace",
    "_engine",
    "_output",
    "_step",
    "_control",
    "_dae",
    "_events",
    "_sensitivity",
    "_run",
    "_setup",
    "_method",
    "_variants",
    "_model",
    "precise",
    "__init__",
]


def imports(path):
    package = ".".join(path.relative_to(ROOT.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("path", sorted(ROOT.rglob("*.py")), ids=lambda p: str(p.relative_to(ROOT)))
def test_imports(path):
    layer = LAYERS.index(path.relative_to(ROOT).parts[0].removesuffix(".py"))
    for name in imports(path):
        top, *rest = name.split(".")
        if top == "vtd_ivp":
            assert LAYERS.index(rest[0]) <= layer, name
        elif top == "scipy":
            assert not any(part.startswith("_") for part in rest), name
