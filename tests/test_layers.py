import ast
from pathlib import Path

import bayespop

LAYERS = [
    "demography",
    "inputs",
    "components",
    "inference",
    "forecasting",
    "evaluation",
    "reporting",
    "api",
    "cli",
]


def test_imports_follow_the_layers():
    package = Path(bayespop.__file__).parent
    for rank, layer in enumerate(LAYERS):
        for path in (package / layer).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text())):
                if isinstance(node, ast.ImportFrom) and node.module.startswith("bayespop."):
                    assert node.module.split(".")[1] not in LAYERS[rank + 1 :], path
