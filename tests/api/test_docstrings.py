"""Public docstrings keep up with the signatures."""

import inspect
import re
from functools import cached_property

import pytest

import bayespop as bp
from bayespop.api.checking import Comparison, Diagnostics
from bayespop.api.monitoring import Monitoring

_STARS = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}


def public_objects():
    found = {"Comparison": Comparison, "Diagnostics": Diagnostics, "Monitoring": Monitoring}
    for module in (bp, bp.plots, bp.reconstruct):
        found |= {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
    members = {
        f"{name}.{key}": member.__func__ if hasattr(member, "__func__") else member
        for name, owner in found.items()
        if inspect.isclass(owner)
        for key, member in vars(owner).items()
        if not key.startswith("_")
        and (inspect.isroutine(member) or isinstance(member, property | cached_property))
    }
    return found | members


PUBLIC = public_objects()
FUNCTIONS = [name for name, one in PUBLIC.items() if inspect.isfunction(one)]


def documented_parameters(function):
    """The names under the numpydoc heading Parameters, in order."""
    parts = re.split(r"^(\w[\w ]*)\n-{3,}$", inspect.getdoc(function) or "", flags=re.MULTILINE)
    section = dict(zip(parts[1::2], parts[2::2], strict=True)).get("Parameters", "")
    entries = [line for line in section.splitlines() if line and not line.startswith(" ")]
    return [name for entry in entries for name in entry.partition(" : ")[0].split(", ")]


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_a_one_line_summary(name):
    summary = (PUBLIC[name].__doc__ or "").strip().partition("\n\n")[0]
    assert len(summary.splitlines()) == 1


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_documented_parameters_are_those_of_the_signature(name):
    parameters = inspect.signature(PUBLIC[name]).parameters.values()
    expected = [
        _STARS.get(p.kind, "") + p.name for p in parameters if p.name not in ("self", "cls")
    ]
    assert documented_parameters(PUBLIC[name]) == expected
