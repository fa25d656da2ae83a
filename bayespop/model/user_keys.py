"""A user's keys mean over a pooled model what they mean over fixed priors.

A long-run level, a pull or a drift is not the whole trend of a series whose drift also depends on
its level, and a shock's size is not its size where that depends on the level too.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from bayespop.old_formats import with_new_keys

_TREND = {"level": None, "drift": False, "pull": 0.0}


def changes_for_user_keys(fixed: Mapping[str, Any], user: Mapping[str, Any]) -> dict[str, Any]:
    """The changes to a pooled model that make way for a `user`'s keys, from the `fixed` priors."""
    changes: dict[str, Any] = {}

    def change(place: tuple[str, ...], **keys: Any) -> None:
        table = changes
        for key in place:
            table = table.setdefault(key, {})
        table.update(keys)

    for place, usual in _series(fixed):
        given, component = _at(user, place), _at(user, place[:1])
        logit = component.get("logit")
        if place[0] == "migration":
            change(place, **{key: usual[key] for key in usual if key in given})
            if "level_pull" in component:
                change(("migration", "net"), pull=False)
            if "level" in given:
                change(place[:1], most_growth=False, compounding=True, cohort_emigration=False)
                if place[1] == "net":
                    change(place, standing=False)
            if place[1] == "net" and given.keys() & {"shock", "level_shock"}:
                change(place, shocks_correlation=0.0)
        elif logit or (given.keys() & _TREND and "drift_by_level" not in given):
            trend = {key: usual.get(key, absent) for key, absent in _TREND.items()}
            change(place, **trend, drift_by_level=False)
            if place[1] == "tfr":
                change(place[:1], most_rise=False)
            if not given.get("pull", trend["pull"]):
                change(place, start=False)
        if place[0] != "migration" and given.keys() & {"shock", "phi"}:
            change(place, shock_phi_correlation=0.0, phi=usual["phi"])
        if place[0] != "migration" and (logit or "shock" in given):
            change(place, shock=usual["shock"], phi=usual["phi"], pace=False)
        coupling = _at(component, ("coupling",))
        if "phi" in given or coupling.keys() & {"stationary", "highest_modulus"}:
            change((place[0], "coupling"), contracting=False, stationary=True)
        if "phi" in given:
            change((place[0], "coupling"), highest_modulus=1.0)
        if coupling.keys() & {"phi_sd", "zeros"}:
            change((place[0], "coupling"), diagonal=False)
        moves = given.keys() - {"level"} or "moving" in component or "zeros" in coupling
        if place[-1] == "ratio" and moves:
            change(place[:1], constant_ratios=[])
        if logit or given.keys() & {"shock", "level_shock"}:
            change((place[0], "coupling"), log_shock_by_level=False, shock_half_life=False)
        if logit:
            change(place[:1], transitory_shocks=False)
    if with_new_keys(_at(user, ("mortality",))).get("transitory_shocks") is False:
        change(("mortality",), crises=False)
    for name in ("fertility", "mortality", "migration"):
        if "half_life" in _at(user, ("regions",)):
            change(("regions", name), level_half_life=False)
        given = _at(user, ("regions", name))
        if given.keys() & {"level", "shock"}:
            change(("regions", name), reference_size=False, level_loading=False)
    return changes


def _series(table: Mapping[str, Any], place: tuple[str, ...] = ()) -> Iterator[tuple]:
    if "shock" in table:
        yield place, table
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _series(value, (*place, key))


def _at(table: Any, place: tuple[str, ...]) -> Mapping[str, Any]:
    for key in place:
        table = table.get(key) if isinstance(table, Mapping) else None
    return table if isinstance(table, Mapping) else {}
