"""What each piece of judgement did to a forecast, in sentences."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from bayespop.data.events import Window
from bayespop.data.selection import written
from bayespop.demography.grid import GROSS, Array
from bayespop.model.component import Component, was_sampled
from bayespop.simulation.beliefs import distances, number, unused_years
from bayespop.simulation.paths import NOT_STATIONARY, Drawn

_NEAR_A_LIMIT = 0.05


def effects(component: Component, drawn: Drawn, capped: Mapping[str, Array]) -> list[str]:
    sentences = [
        *_targets(component, drawn),
        *_held_widths(component, drawn),
        *_bounds(component, drawn),
        *(cap_sentence(key, paths.mean()) for key, paths in capped.items()),
        *_logit(component, drawn),
        *_crises(component),
        *(_zeros(component) if was_sampled(component.fit) else []),
        *_skipped_years(component.fit, component.window),
        *_totals(component),
    ]
    return [f"{component.name.capitalize()}: {sentence}." for sentence in sentences]


def cap_sentence(key: str, share: float) -> str:
    return f"the cap {key} binds in {_share(share) if share else 'none'} of the paths"


def _crises(component: Component) -> list[str]:
    years = getattr(component, "passed_crises", np.zeros(0))
    return [f"the rise of {written(years)} is taken for a crisis that passed"] if len(years) else []


def _share(value: float) -> str:
    return f"{value:.1%}" if value >= 0.001 else "under 0.1%"


def _before_and_after(name: str, year: int, drawn: Drawn) -> list[Array]:
    row = np.array([year - drawn.paths.years[0]])
    both = drawn.raw_indices, drawn.paths.indices
    return [drawn.judgement.values(name, d[:, row], row) for d in both]


def _targets(component: Component, drawn: Drawn) -> list[str]:
    sentences, settings = [], component.settings
    for name, given in drawn.judgement.targets.items():
        for year in dict.fromkeys([min(given), max(given)]):
            before, after = (number(np.median(v)) for v in _before_and_after(name, year, drawn))
            sentences.append(f"a target moves the median {name} in {year} from {before} to {after}")
    if conditions := drawn.conditions:
        sentences += distances(conditions.own, conditions.stated, conditions.statements)
    return sentences + unused_years(settings.targets, settings.paths, drawn.judgement.first)


def _held_widths(component: Component, drawn: Drawn) -> list[str]:
    if not drawn.judgement.held_from:
        return []
    last, changes = drawn.paths.years[-1], []
    for index in dict.fromkeys(component.target_index.values()):
        name = next(
            name for name in component.target_index if component.target_index[name] == index
        )
        before, after = (
            np.ptp(np.quantile(indices[:, -1, index], [0.1, 0.9]))
            for indices in (drawn.raw_indices, drawn.paths.indices)
        )
        changes.append(f"{name} by {1 - after / before if before else 0:.0%}")
    return [
        f"widths are held from {drawn.judgement.held_from}, which narrows the 80% interval in "
        f"{last} of {' and of '.join(changes)}"
    ]


def _bounds(component: Component, drawn: Drawn) -> list[str]:
    rejections, bounds = drawn.rejections, dict(component.settings.bounds)
    causes = [
        f"{_share(times / rejections.tried)} "
        + (
            "had a phi that is not stationary"
            if cause == NOT_STATIONARY
            else "left {} {:g} to {:g}".format(cause, *bounds[cause])
        )
        for cause, times in rejections.by_cause.items()
    ]
    if not causes:
        return []
    rows, moves = np.array([len(drawn.paths.years) - 1]), []
    for name in [n for n in component.target_index if n not in GROSS]:
        before, after = (
            number(np.nanmedian(drawn.judgement.values(name, indices[:, rows], rows)))
            for indices in (rejections.first_indices, drawn.paths.indices)
        )
        if before != after:
            moves.append(f"{name} from {before} to {after}")
    rejected = f"{_share(rejections.share)} of the paths were rejected ({'; '.join(causes)})"
    if not moves:
        return [rejected]
    year = drawn.paths.years[-1]
    return [f"{rejected}, which moves the median in {year} of {' and of '.join(moves)}"]


def _logit(component: Component, drawn: Drawn) -> list[str]:
    if not getattr(component.settings, "logit", False):
        return []
    (low, high), last = component.settings.logit, int(drawn.paths.years[-1])
    place = (_before_and_after("tfr", last, drawn)[1] - low) / (high - low)
    near = np.mean(np.minimum(place, 1 - place) < _NEAR_A_LIMIT)
    return [
        f"the logit keeps the TFR within {low:g} to {high:g}, and in {last} {near:.1%} of the "
        f"paths are within {_NEAR_A_LIMIT:.0%} of that range from a limit"
    ]


def _zeros(component: Component) -> list[str]:
    fixed = (component.draws["phi"] == 0).all(axis=0)
    return [f"{fixed.sum()} of the {fixed.size} elements of phi are fixed at zero"] * bool(
        fixed.any()
    )


def _totals(component: Component) -> list[str]:
    years = component.fitted_years[len(component.fitted_years) - component.totals_years :]
    return [f"only the total of {written(years)} is known, and fitted"] if len(years) else []


def _skipped_years(fit: xr.DataTree, window: Window) -> list[str]:
    observed, constant = fit["observed_data"].to_dataset(), fit["constant_data"].to_dataset()
    events = next(name for name in ("births", "deaths", "migrants") if name in observed)
    what, sentences = events.replace("migrants", "net migrants"), []
    for year in np.intersect1d(window.skip_years, observed["year"]):
        count, known = observed[events].sel(year=year), constant.sel(year=year)
        if "exposure" in known and not known["exposure"].any():
            continue
        if events == "migrants":
            rate = fit["posterior"].to_dataset()["rate"].sel(year=year).median(["chain", "draw"])
            fitted: xr.DataArray = rate * known["population"] / 1000
            # Immigration less emigration, or net migration as it is.
            count, fitted = (v * np.array([1, -1])[: v.size] for v in (count, fitted))
        else:
            fitted = known["fitted_rate"] * known["exposure"]
        sentences.append(
            f"{year} is left out, with {float(count.sum()):,.0f} {what} "
            f"where the fit without it gives {float(fitted.sum()):,.0f}"
        )
    return sentences
