"""The manual's generated parts, as MyST: its contents, and the reference."""

import inspect
import re
from pathlib import Path

from typer.main import get_command

import bayespop as bp
from bayespop.api.checking import Comparison, Diagnostics
from bayespop.api.derived_checking import DerivedDiagnostics
from bayespop.api.joint_backtest import JointBacktest
from bayespop.api.joint_checking import JointComparison, JointDiagnostics
from bayespop.api.joint_fit import JointFit
from bayespop.api.joint_forecast import JointForecast
from bayespop.api.monitoring import Monitoring
from bayespop.cli.main import app
from bayespop.model.settings import Settings
from bayespop.results.derived import Derived

_LIMITS = {"minimum": ">=", "exclusiveMinimum": ">", "maximum": "<=", "exclusiveMaximum": "<"}


def contents() -> str:
    """The sidebar follows the table of the first page. Other pages join their folder's row."""
    docs, rows = Path(__file__).parent, {}
    for row in (docs / "index.md").read_text().splitlines():
        if pages := re.findall(r"\]\(([^)#]+)\.md\)", row):
            rows[row.split("|")[1].strip()] = pages
    listed, trees = {page for pages in rows.values() for page in pages}, []
    for caption, pages in rows.items():
        folder = Path(pages[0]).parent
        others = {f"{folder}/{x.stem}" for x in (docs / folder).glob("*.md") if folder.name}
        pages += sorted(others - listed)
        trees += ["```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```"]
    return "\n".join(trees)


def commands(group=None, parent=None) -> str:
    group, parts = group or get_command(app), []
    context = group.context_class(group, parent, group.name if parent else "bayespop")
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            parts.append(commands(command, context))
        else:
            own = command.context_class(command, context, name, terminal_width=88)
            parts.append(f"## {own.command_path}\n\n```text\n{command.get_help(own)}\n```\n")
    return "\n".join(parts)


def docstrings() -> str:
    parts = []
    for module in (bp, bp.plots, bp.reconstruct):
        names = {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
        if module is bp:
            results = (Comparison, Diagnostics, Monitoring, JointForecast, JointFit)
            results += (
                JointDiagnostics,
                JointComparison,
                JointBacktest,
                Derived,
                DerivedDiagnostics,
            )
            names |= {f"{one.__module__}.{one.__name__}": one for one in results}
        parts += [f"## {module.__name__}", "```{eval-rst}"]
        for name, one in names.items():
            if inspect.isclass(one):
                parts.append(f".. autoclass:: {name}()\n   :members:\n")
            elif inspect.isfunction(one):
                parts.append(f".. autofunction:: {name}")
        parts.append("```")
    return "\n".join(parts)


def schema() -> str:
    whole = Settings.model_json_schema()
    known = whole["$defs"]
    tables = {name: one for name, one in known.items() if "properties" in one}

    def kind(value: dict) -> str:
        if name := value.get("$ref", "").rpartition("/")[2]:
            return f"[{name}](#{name.lower()})" if name in tables else kind(known[name])
        if "anyOf" in value:
            return " or ".join(kind(one) for one in value["anyOf"] if one.get("type") != "null")
        if choices := value.get("enum", [value["const"]] if "const" in value else []):
            return ", ".join(f"`{str(x).replace('False', 'false')}`" for x in choices)
        if "prefixItems" in value:
            return f"a pair of {kind(value['prefixItems'][0])}"
        for key, word in (("items", "list"), ("additionalProperties", "table")):
            if isinstance(value.get(key), dict):
                return f"a {word} of {kind(value[key])}"
        limits = [f"{sign} {value[key]:g}" for key, sign in _LIMITS.items() if key in value]
        return f"{value['type']} {', '.join(limits)}".strip()

    parts = ["## Schema", "", "The top of a file is `Model`. Its `base` gives the keys it lacks."]
    for name, table in {"Model": whole, **tables}.items():
        parts += ["", f"### {name}", "", "| Key | Takes |", "|---|---|"]
        parts += [f"| `{key}` | {kind(value)} |" for key, value in table["properties"].items()]
    return "\n".join(parts)
