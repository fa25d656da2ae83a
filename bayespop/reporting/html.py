"""Pages from templates. Every value is escaped."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined


def render(template: str, **values: Any) -> str:
    templates = Environment(
        loader=PackageLoader("bayespop.reporting"), autoescape=True, undefined=StrictUndefined
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return templates.get_template(template).render(values)


def notebook_summary(
    title: str, flags: Sequence[str], lines: Sequence[str], table: pd.DataFrame
) -> str:
    return render("notebook.html", title=title, flags=flags, lines=lines, frame=table)
