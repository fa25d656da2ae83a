"""Prints the public names, arguments and flags of the bayespop that is installed, as JSON."""

import inspect
import json

import typer

import bayespop as bp
from bayespop.cli.main import app


def arguments(function):
    """A star marks those that must be named, and an equals sign those that may be left out."""
    return [
        "*" * (p.kind == p.KEYWORD_ONLY)
        + "..." * (p.kind in (p.VAR_KEYWORD, p.VAR_POSITIONAL))
        + p.name
        + "=" * (p.default is not p.empty)
        for p in inspect.signature(function).parameters.values()
    ]


def names(owner, prefix):
    public = getattr(owner, "__all__", None) or [n for n in vars(owner) if not n.startswith("_")]
    for name in public:
        value, label = getattr(owner, name), f"{prefix}.{name}"
        yield label, arguments(value) if inspect.isfunction(value) else []
        if inspect.ismodule(value) or inspect.isclass(value):
            yield from names(value, label)


def flags(command, prefix):
    yield prefix, [flag for p in command.params for flag in (*p.opts, *p.secondary_opts)]
    for name, below in getattr(command, "commands", {}).items():
        yield from flags(below, f"{prefix} {name}")


def interface():
    commands = flags(typer.main.get_command(app), "bayespop")
    return {"python": dict(names(bp, "bp")), "commands": dict(commands)}


if __name__ == "__main__":
    parts = [
        f'"{part}": {{\n' + ",\n".join(f'"{k}": {json.dumps(v)}' for k, v in found.items()) + "\n}"
        for part, found in interface().items()
    ]
    print("{" + ",\n".join(parts) + "}")
