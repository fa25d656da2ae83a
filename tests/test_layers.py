"""The layers of docs/contributing.md."""

import ast
import re
import subprocess
import sys
import tomllib
from collections import defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

import bayespop

PACKAGE = Path(bayespop.__file__).parent
LAYERS = [
    "demography",
    "data",
    "model",
    "inference",
    "simulation",
    "projection",
    "results",
    "evaluation",
    "reporting",
    "official",
    "reconstruction",
    "api",
    "cli",
]
FRONT = {"__init__.py": "api", "plots.py": "api", "reconstruct.py": "api", "__main__.py": "cli"}
"""The other files at the top are helpers, which any layer may use."""
FIRST_LAYER_TO_USE = {
    **dict.fromkeys(("numpy", "scipy", "numba"), "demography"),
    **dict.fromkeys(("pymc", "pytensor"), "model"),
    **dict.fromkeys(("nutpie", "arviz"), "inference"),
    **dict.fromkeys(("dask", "distributed"), "results"),
    **dict.fromkeys(("matplotlib", "jinja2"), "reporting"),
    "typer": "cli",
}


def imports():
    """Each file's layer, and every name that it imports, at the top or in a function."""
    for path in PACKAGE.rglob("*.py"):
        top = path.relative_to(PACKAGE).parts[0]
        layer = FRONT.get(top, "demography") if top.endswith(".py") else top
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path, layer, alias.name.split(".")) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path} has a relative import"
                yield from ((path, layer, [*node.module.split("."), a.name]) for a in node.names)


def test_imports_follow_the_layers():
    for path, layer, (library, *parts) in imports():
        if library == "bayespop":
            helper = parts and (PACKAGE / (file := f"{parts[0]}.py")).exists() and file not in FRONT
            needed = "demography" if helper else parts[0] if parts and parts[0] in LAYERS else "api"
        elif library in sys.stdlib_module_names or path.parent == PACKAGE:
            continue
        else:
            needed = FIRST_LAYER_TO_USE.get(library, "data")
        assert LAYERS.index(needed) <= LAYERS.index(layer), (path, library, parts)


def test_no_imports_run_in_a_circle():
    """Imports inside functions, and those for type checkers alone, count too."""
    graph = defaultdict(set)
    for path, _, (library, *parts) in imports():
        files = (PACKAGE.joinpath(*parts[:n]).with_suffix(".py") for n in range(1, len(parts) + 1))
        if library == "bayespop":
            graph[path] |= {file for file in files if file.exists()}
    assert len(list(TopologicalSorter(graph).static_order())) > 100


def test_no_package_uses_the_private_names_of_another():
    def private(name):
        return name.startswith("_") and not name.startswith("__")

    for path, layer, (library, *parts) in imports():
        if library == "bayespop" and any(map(private, parts)):
            assert parts[0] == layer, (path, parts)
    defined, used = defaultdict(lambda: {"_replace", "_asdict", "_fields", "_make", "_exit"}), []
    for path in PACKAGE.rglob("*.py"):
        package = path.relative_to(PACKAGE).parts[0]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.FunctionDef):
                defined[package].add(node.name)
            elif isinstance(node, ast.Attribute) and private(node.attr):
                if getattr(node.value, "id", "") == "self":
                    defined[package].add(node.attr)
                used.append((package, node.attr))
    assert not [(package, name) for package, name in used if name not in defined[package]]


def test_the_libraries_imported_are_those_declared():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    declared = {
        re.fullmatch(r"([\w-]+)>=[\d.]+(,<[\d.]+)?(;.+)?", line)[1]
        for line in project["dependencies"]
    }
    used = {name[0] for _, _, name in imports()} - sys.stdlib_module_names - {"bayespop"}
    assert {name.replace("_", "-") for name in used} == declared


def test_pymc_is_imported_only_to_sample():
    script = (
        "import sys, bayespop as bp; [getattr(bp, name) for name in bp.__all__]; "
        "bp.fit(bp.example(), 'scaled-error').forecast(draws=2); sys.exit('pymc' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)


def test_the_commands_use_public_names_alone():
    for path, layer, (library, *parts) in imports():
        if (layer, library) == ("cli", "bayespop") and parts:
            assert parts[0] == "cli" or parts[0] not in LAYERS, (path, parts)
