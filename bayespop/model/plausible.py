"""The plausible range of every number in a model file.

The ranges are wide: they catch a wrong unit, and leave opinions alone. They are not part of the
schema, so that a stored run always opens. The first pattern that a key matches holds.
"""

from collections.abc import Iterator, Mapping
from fnmatch import fnmatchcase
from math import inf
from typing import Any

from bayespop.errors import InputError
from bayespop.model.settings import Settings

_YEAR, _ANY, _PEOPLE = (1500, 2999), (-inf, inf), (-2e8, 2e8)
_TFR, _E0, _MEAN_AGE, _VARIANCE = (0.1, 15), (15, 120), (15, 50), (3, 300)
_LEVELS = {
    "fertility.tfr": _TFR,
    "fertility.mean_age": _MEAN_AGE,
    "fertility.variance": _VARIANCE,
    "mortality.?.ratio": (0.05, 20),
    "mortality.[ABCDGH].both": (0, 1),
    "mortality.E.both": (0.1, 200),
    "mortality.F.both": (5, 80),
}
RANGES: dict[str, tuple[float, float]] = {
    # Their own types limit these, or they only describe, count or name something.
    **dict.fromkeys(("*seed", "pooled.*", "*.at", "pooling.knots.*"), _ANY),
    **dict.fromkeys(("*_year", "*_set_in", "*.skip_years", "regions.censuses"), _YEAR),
    **dict.fromkeys(("*years", "forecast.horizon"), (1, 10_000)),
    **dict.fromkeys(("*.weight", "*.concentration"), (0, inf)),
    "together.*": (0, 1),
    **dict.fromkeys(("developments.years", "developments.ages.*"), _ANY),
    "developments.*": _PEOPLE,
    "align.*": (0, 5e10),
    **dict.fromkeys(("*.targets*.tfr.*", "*.paths*.tfr.*"), _TFR),
    **dict.fromkeys(("*.targets*.e0_*", "*.paths*.e0_*"), _E0),
    **dict.fromkeys(("mortality.targets.*", "mortality.paths.*"), (0.5, 120)),
    **dict.fromkeys(("*.targets.*", "*.paths.*"), _PEOPLE),
    "*.most_sds": (1, 1e6),
    "*half_life": (0.1, 1e12),
    "*.smooth_ages": (0.1, 100),
    "sampler.target_accept": (0.3, 1),
    **dict.fromkeys(("sampler.*", "*draws", "convergence.m??_[ed]*"), (0, 1e6)),
    "laplace.min_ess_*": (0, 1e6),
    "*.max_rhat": (1, 100),
    "laplace.max_error": (0, 100),
    "*.sex_ratio_at_birth": (0.8, 1.35),
    "fertility.ages": (10, 65),
    "fertility.minimum_age": (0, 25),
    "*.effective_events": (10, inf),
    "fertility.most_rise": (0, 15),
    "fertility.logit": (0, 30),
    "assumptions.tfr.*": _TFR,
    "assumptions.e0_*": _E0,
    "assumptions.*migration.*": _PEOPLE,
    "assumptions.tables.fertility_rate.*": (0, 1),
    "assumptions.tables.death_rate.*": (0, 10),
    "*.bounds.*": _ANY,
    **{f"{key}.{p}.median": ends for key, ends in _LEVELS.items() for p in ("level", "start")},
    "*.log_sd": (0, 10),
    **dict.fromkeys(("regions.groups.series.*", "regions.groups.streams.*"), _ANY),
    "regions.*.level_half_life.median": (1, 1000),
    "regions.*.logit_phi.*": (-10, 10),
    "regions.migration.size_slope.*": (-50, 50),
    **dict.fromkeys(("regions.*.size_slope.*", "regions.*.size_elasticity.*"), (-2, 2)),
    "regions.*.level_loading.median": (0, 2),
    **dict.fromkeys(
        ("regions.*.noise.*", "regions.*.volatility.*", "regions.*.size_log_sd"), (0, 10)
    ),
    "regions.*.reference_size": (100, 1e9),
    "regions.small_size": (1, 1e6),
    **dict.fromkeys(("regions.highest_phi", "*.movers"), (0, 1)),
    **dict.fromkeys(("regions.moves.highest_rate", "regions.moves.reach_sd"), (0, 10)),
    **dict.fromkeys(("regions.moves.*", "regions.mothers.*", "regions.groups.*"), (0, 1000)),
    "*phi*.mean": (-2, 2),
    "*phi*sd": (0, 10),
    "*.shock_regression*": (-10, 10),
    "*.log_shock_by_level.*": (-10, 10),
    "*.crises.longest": (1, 30),
    "*.crises.chance.*": (0, 1),
    **dict.fromkeys(("*.crises.*", "pooling.*"), (0, 5)),
    "*correlation": (-1, 1),
    **dict.fromkeys(("*.drift.mean", "*.drift_by_level.*", "*.growth.mean"), (-0.3, 0.3)),
    "*.drift.sd": (0, 1),
    "*.turbulence": (0, 2),
    # Migration is per 1,000 people.
    **dict.fromkeys(("migration.net.level.mean", "*.standing.behind.*"), (-100, 100)),
    "*.standing.leaders": _E0,
    "*.standing.year": _YEAR,
    "*.standing.gain": (-2, 2),
    **dict.fromkeys(("migration.net.*", "migration.gross.level.*"), (0, 300)),
    "regions.migration.*": (0, 300),
    "migration.highest_rate": (0, 1000),
    "migration.most_growth": (1, 1000),
    "migration.schedule.peak_age.median": (10, 60),
    "migration.schedule.child_level.median": (0, 10),
    **dict.fromkeys(("*.last_age", "*.first_age", "*.knots"), (1, 100)),
    "migration.departures.size_log_sd": (0, 2),
    "*.degrees": (1, inf),
    "*.transitory_shocks.limits": _ANY,
    "*.transitory_shocks.crisis.*": (0, 5),
    "*.jump_off.*": (0, 2),
    "scaled_error.*.range_level": (1, 99.9),
    "scaled_error.*.kappa": (0, 1),
    **dict.fromkeys(("scaled_error.larger.*", "scaled_error.*.by_age.*"), (0, 50)),
    "scaled_error.*.limit.factor": (1, 100),
    "scaled_error.migration.*": (0, 4e16),
    "scaled_error.*": (0, 5),
    # Shares, and sds on the log scale.
    **dict.fromkeys(("*.median", "*sd", "*pull", "*.misfit", "*.male_share.mean"), (0, 1)),
    **dict.fromkeys(("*.min_*", "*.highest_modulus", "*.overdispersion", "*.size.*"), (0, 1)),
    **dict.fromkeys(("*.trend_damping", "*.most_leaving", "*.gain", "*.usual_size"), (0, 1)),
}
_BOUNDED = {"tfr": (0.5, 9), "mean_age": (20, 40), "variance": (10, 100), "e0": (20, 100)}
"""What a pair of bounds must overlap."""


def range_of(key: str) -> tuple[float, float]:
    return next(ends for pattern, ends in RANGES.items() if fnmatchcase(key, pattern))


def require_plausible(settings: Settings) -> None:
    problems = {}
    for key, values in _numbers(settings.model_dump()):
        low, high = range_of(key)
        wrong = [value for value in values if not low <= value <= high]
        if ".bounds." in key:
            low, high = _BOUNDED.get(key.rpartition(".")[2], _ANY)
            wrong = [end for end in values if values[0] > high or values[1] < low]
        if wrong and not any(f"{key}.".startswith(f"{one}.") for one in settings.unusual):
            factor = next((f for f in (100, 1000) if low <= wrong[0] / f <= high), 0)
            problems[key] = (
                f"'{key}' is {wrong[0]:g}, and only {low:g} to {high:g} is plausible."
                + (f" Is it per {factor:,}, for {wrong[0] / factor:g}?" if factor else "")
            )
    if problems:
        raise InputError(
            "\n".join(problems.values())
            + f'\nIf that is meant, begin the model file with unusual = ["{min(problems)}"].'
        )


def _numbers(table: Mapping[str, Any], place: str = "") -> Iterator[tuple[str, list[float]]]:
    for key, value in table.items():
        items = value if isinstance(value, tuple | list) else [value]
        for inner in (one for one in items if isinstance(one, Mapping)):
            yield from _numbers(inner, f"{place}{key}.")
        if found := [x for x in items if isinstance(x, int | float) and not isinstance(x, bool)]:
            yield place + key, found
