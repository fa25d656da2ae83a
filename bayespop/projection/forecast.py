"""From fitted components to rate forecasts that meet their targets in the projected draws."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from rich.progress import Progress

from bayespop.chunks import in_chunks
from bayespop.data.observations import Observations
from bayespop.data.selection import written
from bayespop.demography.grid import GROSS, SEXES, Array
from bayespop.errors import InputError
from bayespop.model.alone import scope
from bayespop.model.component import Component
from bayespop.model.registry import fitted_components
from bayespop.model.settings import Settings
from bayespop.projection.added import developments_in_words
from bayespop.projection.alignment import aligned
from bayespop.projection.dataset import projected_dataset
from bayespop.projection.nation import Start, project_draws
from bayespop.simulation.innovations import ARMS, SAME_AS, TWO_STAGE_ARMS, Innovations
from bayespop.simulation.judgement import Projected, stated_years
from bayespop.simulation.rate_forecast import Simulated

_TOTALS = ("population", "immigration", "emigration", "net_migration")
_MOST_ROUNDS = 12
_AIMED_AT, _MISSED = 0.001, 0.02
"""Distances of a median from its target, in widths of the 80% interval."""
_FEW = 0.1
"""Past this share of a year's emigrants, stated ones who are not there to leave are an error."""


def innovations_of(observations: Observations, settings: Settings) -> Innovations:
    arm = settings.forecast.uncertainty
    sources = (ARMS | TWO_STAGE_ARMS)[SAME_AS.get(arm, arm)]
    seed = settings.keyed(settings.forecast_seed, observations)
    return Innovations.of(seed, settings.forecast.draws, sources)


class Prepared(NamedTuple):
    """All that the projection needs, with what judgement has had to say so far."""

    start: Start
    forecasts: dict[str, Simulated]
    innovations: Innovations
    sentences: list[str]
    warnings: list[str]


def prepare(
    fits: Mapping[str, xr.DataTree],
    observations: Observations,
    settings: Settings,
    innovations: Innovations,
    components: Mapping[str, Component] | None = None,
) -> Prepared:
    start = Start.of(observations, settings)
    components = components or fitted_components(fits, observations, settings)
    if innovations.sources.but not in ("", *components):
        raise InputError(
            f"This fit is of {start.only} alone, so it has no {innovations.sources.but}."
        )
    forecasts = {name: simulated(name, components, start, innovations) for name in components}
    warnings = [*meet_targets(start, forecasts, innovations).values()]
    sentences = developments_in_words(settings.developments, start.years)
    if settings.align:
        start, more, missed = aligned(start, forecasts, innovations, settings.align)
        sentences, warnings = sentences + more, warnings + missed
    warnings += _unused_totals(components, observations, settings)
    return Prepared(start, forecasts, innovations, sentences, warnings)


def forecast_dataset(
    fits: Mapping[str, xr.DataTree],
    observations: Observations,
    settings: Settings,
    progress: Progress,
    scratch: Path | None = None,
    *,
    components: Mapping[str, Component] | None = None,
) -> xr.Dataset:
    """The forecast that continues the posterior's time series, or those of other `components`."""
    task = progress.add_task("forecast", total=settings.forecast.draws, status="simulating")
    components = components or fitted_components(fits, observations, settings)
    innovations = innovations_of(observations, settings)
    start, forecasts, _, sentences, warnings = prepare(
        fits, observations, settings, innovations, components
    )
    progress.update(task, status="projecting")
    advanced = partial(progress.advance, task)
    dataset = projected_dataset(start, forecasts, innovations, advanced, scratch)
    progress.update(task, status=f"{len(innovations):,} paths")
    missed = _missed(forecasts, dataset, start, _MISSED).values()
    dataset.attrs["warnings"] = "\n".join(dict.fromkeys([*missed, *warnings]))
    dataset.attrs["judgement"] = "\n".join([*dataset.attrs["judgement"].splitlines(), *sentences])
    if start.only:
        lines = [*scope(observations, settings), *dataset.attrs["judgement"].splitlines()]
        dataset.attrs["judgement"] = "\n".join(lines)
    if any(len(getattr(one, "flows", GROSS)) == 1 for one in components.values()):
        # The two halves of a net flow are no estimates of the gross flows.
        dataset = dataset.drop_vars(GROSS)
    dataset["posterior_sample"] = (
        ("draw", "component"),
        np.stack([one.drawn.paths.sample for one in forecasts.values()], axis=1),
        {"units": "1", "long_name": "the fit's sample behind each path: chain * draws + draw"},
    )
    dataset["rejected_share"] = (
        "component",
        [one.drawn.rejections.share for one in forecasts.values()],
        {"units": "1", "long_name": "share of simulated paths rejected as out of bounds"},
    )
    return dataset.assign_coords(component=list(forecasts))


def _unused_totals(
    components: Mapping[str, Component], observations: Observations, settings: Settings
) -> list[str]:
    found = []
    for name, events in {"fertility": "births", "mortality": "deaths"}.items():
        if name not in components:
            continue
        years = observations.later_totals(events).index
        if settings.window.totals and len(
            years := years[years > components[name].fitted_years[-1]]
        ):
            found.append(
                f"UNUSED TOTALS: the {events} of {written(years.to_numpy())} are not fitted. A "
                "total needs the year before it, and the population at its own start and end."
            )
    return found


def simulated(
    name: str, components: Mapping[str, Component], start: Start, innovations: Innovations
) -> Simulated:
    """Targets in people need all components' rates up to their year."""
    in_people = [stated_years(one) for one in components.values() if one.counts_people]
    last = max([start.years[-1], *(year for years in in_people for year in years)])
    years, guess = np.arange(start.years[0], last + 1), Projected(start.population.sum())
    return Simulated(components[name], years, innovations, guess)


def meet_targets(
    start: Start, forecasts: Mapping[str, Simulated], innovations: Innovations
) -> dict[tuple[str, int], str]:
    """Where targets are in people and the model has rates, judge by the projected draws in turn.

    Gives a warning for each that is still missed, past the horizon too, and for judgement that is
    far from the model. Developments come on top of the stated migrants.
    """
    waiting = {
        n: one for n, one in forecasts.items() if one.targets and one.component.counts_people
    }
    found = _meet_in_people(replace(start, added=0.0), forecasts, waiting, innovations)
    for one in forecasts.values():
        found |= one.drawn.conditions.too_far() if one.drawn.conditions else {}
    return found


def _meet_in_people(
    start: Start,
    forecasts: Mapping[str, Simulated],
    waiting: Mapping[str, Simulated],
    innovations: Innovations,
) -> dict[tuple[str, int], str]:
    if not waiting:
        return {}
    last = max(max(years) for one in waiting.values() for years in one.targets.values())
    start = replace(start, years=np.arange(start.years[0], max(start.years[0], last) + 1))

    def totals(draws: slice) -> Array:
        found = project_draws(start, forecasts, innovations, draws)
        found["population"] = found["population"].sum(axis=(2, 3))
        return np.stack([found[name] for name in _TOTALS], axis=1)

    def projection() -> dict[str, Array]:
        return dict(zip(_TOTALS, in_chunks(totals, len(innovations)).swapaxes(0, 1), strict=True))

    for one in (one for one in waiting.values() if one.statements):
        # Stated migrants are met exactly. The model's own projection gives its view of them.
        if not one.drawn.conditions:
            one.judge(Projected.of(one.component, one.drawn.paths, projection(), start.years))
        return {}
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        projected = projection()
        if not (rounds_left and _missed(waiting, projected, start, _AIMED_AT)):
            break
        for one in waiting.values():
            one.judge(Projected.of(one.component, one.drawn.paths, projected, start.years))
    return _missed(waiting, projected, start, _MISSED)


def _missed(
    forecasts: Mapping[str, Simulated], projected: Any, start: Start, tolerance: float
) -> dict[tuple[str, int], str]:
    """A warning for each target that the median of the `projected` draws misses."""
    found, years = {}, start.years
    with_added = years[np.any(start.added, axis=(1, 2))] if np.ndim(start.added) else ()
    for one, name in ((made, key) for made in forecasts.values() for key in made.targets):
        variable, _, sex = name.rpartition("_") if name.endswith(SEXES) else (name, "", "")
        by_year, in_people = one.targets[name], variable in _TOTALS
        judged = np.setdiff1d(years, with_added) if in_people else years
        for year in np.intersect1d(list(by_year), judged) if variable in projected else ():
            draws = np.asarray(projected[variable])[:, year - years[0]]
            draws = draws[:, SEXES.index(sex)] if sex else draws
            low, median, high = np.quantile(draws, [0.1, 0.5, 0.9])
            # Whole people may be one off, and so may the last digits of a rate.
            least = max(tolerance / 10 * abs(by_year[year]), in_people)
            if (off := abs(median - by_year[year])) <= max(tolerance * (high - low), least):
                continue
            left = np.median(projected["emigration"][:, year - years[0]]) if in_people else np.inf
            for stated in (s for s in one.statements if s.name == name and off > _FEW * left):
                raise InputError(
                    f"{stated.key} has {by_year[year]:,.0f} in {year}, and the population then has "
                    f"too few people of the migrants' ages: only {left:,.0f} can leave."
                )
            found[name, year] = (
                f"TARGET MISSED: the median {name} in {year} is {median:,.6g}, and not "
                f"{by_year[year]:,g}. The model cannot reach that value."
            )
    return found
