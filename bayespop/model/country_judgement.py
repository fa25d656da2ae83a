"""What the model file of a run of several countries asks of each of them."""

from collections.abc import Sequence
from functools import cache
from typing import Any

from bayespop.data.areas import Areas
from bayespop.errors import InputError, suggest
from bayespop.model.beliefs import by_year
from bayespop.model.model_file import load_settings, override
from bayespop.model.settings import COMPONENTS, Settings

_COMPONENT_OF = {"tfr": "fertility", "net_migration": "migration"}


_default = cache(load_settings)


def with_shares(run: Settings) -> Settings:
    """With the default's, for the components that have none."""
    lacking = {name for name in COMPONENTS if not getattr(run.together, name)}
    return override(run, {"together": _default().together.model_dump(include=lacking)})


def without_judgement(run: Settings) -> Settings:
    """Those that a country is fitted and stored with."""
    parts: dict[str, Any] = {"developments": (), "together": _default().together}
    for name in (*COMPONENTS, "regions"):
        empty = type((section := getattr(run, name)).targets)()
        parts[name] = section.model_copy(update={"targets": empty, "paths": empty})
    return run.model_copy(update=parts)


def require_of_countries(run: Settings, countries: Sequence[str], areas: Areas) -> None:
    """Refuse what countries together cannot take."""
    for key in (key for key in ("align", "scaled_error") if getattr(run, key)):
        raise InputError(f"[{key}] is for one population, and cannot go with --together.")
    if run.forecast.uncertainty.startswith("two-stage"):
        raise InputError(
            "The two-stage arms are for one population, and cannot go with --together."
        )
    known = list(dict.fromkeys([*countries, *map(areas.name, countries)]))
    for name in (
        *run.regions.targets,
        *run.regions.paths,
        *(one.region for one in run.developments),
    ):
        if name not in known:
            raise InputError(
                f"Judgement needs one of the countries, and none is '{name}'. "
                + suggest(name, known[:300])
            )
    if not run.together.whole_world and any(one.origin != "abroad" for one in run.developments):
        raise InputError('A country\'s development needs from = "abroad", or together.whole_world.')


def of_country(own: Settings, run: Settings, code: str, areas: Areas, lead: int) -> Settings:
    """Its `own` settings under the run's, for so many more years as it starts earlier."""
    names = code, areas.name(code)
    changes: dict[str, Any] = {"forecast": {"horizon": run.forecast.horizon + lead}}
    changes["forecast"] |= {key: getattr(run.forecast, key) for key in ("draws", "uncertainty")}
    for component in COMPONENTS:
        section = getattr(run, component)
        changes[component] = {
            kind: by_year(getattr(section, kind)) for kind in ("targets", "paths")
        }
        usual = getattr(_default(), component)
        given = {
            key for key in ("bounds", "hold_width") if getattr(section, key) != getattr(usual, key)
        }
        changes[component] |= section.model_dump(include=given)
    for kind in ("targets", "paths"):
        for stated in (one for name, one in getattr(run.regions, kind).items() if name in names):
            for indicator, values in by_year(stated).items():
                changes[_COMPONENT_OF.get(indicator, "mortality")][kind][indicator] = values
    # Judgement on the regions within it is left with them.
    abroad = [one for one in own.developments if one.origin == "abroad"]
    abroad += [one for one in run.developments if one.region in names]
    changes["developments"] = [one.model_dump() | {"from": "abroad"} for one in abroad]
    return override(own, changes, code)
