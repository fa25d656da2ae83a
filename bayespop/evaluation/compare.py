"""How wide the intervals are when sources of uncertainty are left out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr
from rich.progress import Progress

from bayespop.chunks import in_chunks
from bayespop.data.observations import Observations
from bayespop.demography.grid import FEMALE, MALE, SEXES, Array
from bayespop.demography.life_table import life_expectancy_from
from bayespop.errors import InputError
from bayespop.evaluation.checks import learning
from bayespop.evaluation.two_stage import FertilityEstimate, two_stage
from bayespop.inference.classical_var import known_phi_forecast
from bayespop.model.bayesian import BayesianComponent
from bayespop.model.component import Component
from bayespop.model.registry import fitted_components
from bayespop.model.settings import Settings
from bayespop.projection.forecast import innovations_of, meet_targets, simulated
from bayespop.projection.nation import Start, project_draws
from bayespop.results.alone import main_questions
from bayespop.results.question import PENSION_AGE, WORKING_AGE
from bayespop.results.statistics import normal_reach, quantile, ratio
from bayespop.seeds import stream
from bayespop.simulation.innovations import ARMS, SAME_AS, TWO_STAGE_ARMS, Sources
from bayespop.simulation.rate_forecast import Simulated

INDICATORS = (
    "tfr",
    "mean_age",
    "e0_female",
    "e0_male",
    "net_migration",
    "population",
    "old_age_ratio",
)
FEWEST_DRAWS = 100
_RESAMPLES = 200


@dataclass(frozen=True)
class Comparison:
    table: pd.DataFrame
    """One row for each indicator, arm, year and level."""
    coefficients: pd.DataFrame
    """The two-stage estimates."""
    narrowing: pd.DataFrame
    """For each time-series parameter, the sd of its prior and of its posterior."""
    left_out: list[str]
    """Why arms could not be made."""


def compare(
    fits: Mapping[str, xr.DataTree],
    observations: Observations,
    settings: Settings,
    levels: Sequence[float],
    progress: Progress,
) -> Comparison:
    components = fitted_components(fits, observations, settings)
    arms = _Arms(components, observations, settings)
    start, values, left_out = arms.start, dict[str, Array](), []
    wanted = {
        name: sources
        for name, sources in ARMS.items()
        if (start.chance or "chance" not in name) and not (sources.but and start.only)
    }
    task = progress.add_task("compare", total=len(wanted) + len(TWO_STAGE_ARMS), status="")

    def run(name: str, arms: _Arms, sources: Sources) -> None:
        progress.update(task, status=name)
        try:
            values[name] = arms.indicators(sources)
        except InputError as error:
            if name == "posterior":
                raise
            left_out.append(f"'{name}' is left out. {error}")
        progress.advance(task)

    for name, arm in wanted.items():
        run(name, arms, arm)

    analytic, coefficients = [], pd.DataFrame()
    try:
        classical = two_stage(fits, observations, settings)
    except InputError as error:
        classical = None
        left_out.append(f"The two-stage arms are left out. {error}")
    if classical:
        arms = _Arms(classical.components, observations, classical.settings)
        for name, sources in TWO_STAGE_ARMS.items():
            run(name, arms, sources)
        coefficients = classical.coefficients
        analytic = [
            _analytic(f"two-stage {kind}, analytic", getattr(classical, kind), start.years, levels)
            for kind in ("weighted", "unweighted")
            if getattr(classical, kind)
        ]

    progress.update(task, status="Monte Carlo errors")
    table = widths(values, start.years, levels, arms.resamples(), arms.names)
    copies = [table[table["arm"] == same].assign(arm=name) for name, same in SAME_AS.items()]
    table = _with_ratios(pd.concat([table, *copies, *analytic], ignore_index=True), start.years[0])
    progress.update(task, completed=len(wanted) + len(TWO_STAGE_ARMS), status="done")
    return Comparison(table, coefficients, _narrowing(components), left_out)


def against_plug_in(
    fits: Mapping[str, xr.DataTree],
    observations: Observations,
    settings: Settings,
    levels: Sequence[float],
) -> pd.DataFrame:
    """The table of `compare` for two arms, with Monte Carlo errors in the last year alone."""
    arms = _Arms(fitted_components(fits, observations, settings), observations, settings)
    values = {name: arms.indicators(ARMS[name]) for name in ("posterior", "plug-in")}
    years, resamples = arms.start.years, arms.resamples()
    before, last = (
        widths(
            {arm: cells[:, at] for arm, cells in values.items()},
            years[at],
            levels,
            rows,
            arms.names,
        )
        for at, rows in ((slice(-1), resamples[:1]), (slice(-1, None), resamples))
    )
    table = pd.concat([before.drop(columns=before.filter(like="_se")), last], ignore_index=True)
    return _with_ratios(table[last.columns].copy(), years[0])


class _Arms:
    """Draws each component once for each choice of sources, always from the same innovations."""

    def __init__(
        self, components: Mapping[str, Component], observations: Observations, settings: Settings
    ) -> None:
        if (draws := settings.forecast.draws) < FEWEST_DRAWS:
            raise InputError(
                f"Widths need at least {FEWEST_DRAWS} draws, not {draws}. Set --draws."
            )
        self.components, self.start = components, Start.of(observations, settings)
        self.innovations = innovations_of(observations, settings)
        only, lives = observations.only, observations.lives
        self.names = list(main_questions(only, lives) if only else INDICATORS)
        self._made: dict[tuple[str, Sources], Simulated] = {}

    def indicators(self, sources: Sources) -> Array:
        """(indicator, year, draw)."""
        innovations, forecasts = replace(self.innovations, sources=sources), {}
        for name in self.components:
            if (key := (name, sources.of(name))) not in self._made:
                self._made[key] = simulated(name, self.components, self.start, innovations)
            forecasts[name] = self._made[key]
        meet_targets(self.start, forecasts, innovations)

        def of_draws(at: slice) -> Array:
            found = project_draws(self.start, forecasts, innovations, at)
            if self.start.only:
                return np.stack([self._of_rates(found, name) for name in self.names], axis=1)
            by_age = found["population"].sum(axis=2)
            old, working = by_age[..., PENSION_AGE:], by_age[..., WORKING_AGE:PENSION_AGE]
            found |= {
                "e0_female": found["e0"][..., FEMALE],
                "e0_male": found["e0"][..., MALE],
                "population": by_age.sum(axis=-1),
                "old_age_ratio": ratio(old.sum(axis=-1), working.sum(axis=-1)),
            }
            return np.stack([found[name] for name in INDICATORS], axis=1)

        return np.ascontiguousarray(np.moveaxis(in_chunks(of_draws, len(innovations)), 0, -1))

    def _of_rates(self, found: Mapping[str, Array], name: str) -> Array:
        if name in found:
            return found[name]
        (age, sex), rates = name[1:].split("_"), self.start.lives.on_grid(found["death_rate"])
        at = np.array([int(age)]), np.array([SEXES.index(sex)])
        return life_expectancy_from(rates, *at)[..., 0, 0]

    def resamples(self) -> Array:
        draws = len(self.innovations)
        return stream(self.innovations.seed, "bootstrap").integers(draws, size=(_RESAMPLES, draws))


def _narrowing(components: Mapping[str, Component]) -> pd.DataFrame:
    rows = [
        (component.name, "phi" if "phi" in name else name, label, row.prior_sd, row.sd)
        for component in components.values()
        if isinstance(component, BayesianComponent)
        for label, row in learning(component, component.fit).iterrows()
        if (name := label.partition("[")[0]) in component.dynamics.priors
    ]
    table = pd.DataFrame(
        rows, columns=["component", "kind", "parameter", "prior_sd", "posterior_sd"]
    )
    return table.assign(sd_ratio=table["posterior_sd"] / table["prior_sd"])


def _with_ratios(table: pd.DataFrame, jump_off: int) -> pd.DataFrame:
    keys = ["indicator", "year", "level"]
    full = table[table["arm"] == "posterior"].set_index(keys)["width"]
    beside = full.where(full > 0).reindex(pd.MultiIndex.from_frame(table[keys])).to_numpy()
    table.insert(3, "horizon", table["year"] - jump_off)
    table.insert(table.columns.get_loc("ratio_se"), "ratio", table["width"] / beside)
    return table


def widths(
    values: Mapping[str, Array],
    years: Array,
    levels: Sequence[float],
    resamples: Array,
    names: Sequence[str] = INDICATORS,
) -> pd.DataFrame:
    """From each arm's (indicator, year, draw). Every arm is resampled by the same draws."""
    tails = [0.5 + sign * level / 200 for sign in (-1, 1) for level in levels]
    # Each resample as the number of times that it takes each draw; the first is the data itself.
    counts = np.array([np.bincount(row, minlength=len(row)) for row in resamples], dtype=np.int32)
    counts = np.vstack([np.ones_like(counts[0]), counts])
    index = pd.MultiIndex.from_product([names, years, levels], names=["indicator", "year", "level"])
    tables, full = {}, None
    for arm, cells in values.items():
        rows = cells.reshape(-1, cells.shape[-1])
        bounds = np.array([_resampled_quantiles(row, counts, tails) for row in rows])
        width = bounds[:, len(levels) :] - bounds[:, : len(levels)]
        ordered, defined = np.sort(rows), np.isfinite(rows)
        median = quantile(ordered, 0.5)
        centred, drawn = np.where(defined, rows - median[:, None], 0), defined * 1.0 @ counts.T
        variance = ratio(centred**2 @ counts.T - ratio((centred @ counts.T) ** 2, drawn), drawn)
        full = full or (width, variance[:, None])
        with np.errstate(all="ignore"):
            share = np.broadcast_to(variance[:, None] / full[1], width.shape)
            low, high = np.split(np.stack([quantile(ordered, p) for p in tails], 1), 2, axis=1)
            columns = {
                "median": median.repeat(len(levels)),
                "lower": low,
                "upper": high,
                "width": high - low,
                "width_se": width[..., 1:].std(axis=-1),
                "ratio_se": (width / full[0])[..., 1:].std(axis=-1),
                "variance_share": share[..., 0],
                "variance_share_se": share[..., 1:].std(axis=-1),
            }
        tables[arm] = pd.DataFrame({name: v.ravel() for name, v in columns.items()}, index)
    table = pd.concat(tables, names=["arm"]).reset_index()
    return table[["indicator", "arm", *table.columns[2:]]]


def _resampled_quantiles(values: Array, counts: Array, probabilities: Sequence[float]) -> Array:
    """(probability, resample), with one sort for all resamples. NaN is left out."""
    order = np.argsort(values)[: max(np.isfinite(values).sum(), 1)]
    below, shares = counts[:, order].cumsum(axis=1, dtype=np.int32), np.array(probabilities)
    return values[order][np.array([np.searchsorted(row, shares * row[-1]) for row in below]).T]


def _analytic(
    arm: str, estimate: FertilityEstimate, years: Array, levels: Sequence[float]
) -> pd.DataFrame:
    ahead = np.arange(estimate.years[-1] + 1, years[-1] + 1)
    var, rows = estimate.var, []
    mean, sd = known_phi_forecast(var.coefficients, var.innovation_cov, estimate.levels, len(ahead))
    for i, indicator in enumerate(INDICATORS[:2]):
        for row in np.flatnonzero(ahead >= years[0]):
            for level in levels:
                reach = normal_reach(level) * sd[row, i]
                with np.errstate(over="ignore", invalid="ignore"):
                    low, median, high = np.exp(mean[row, i] + np.array([-reach, 0, reach]))
                    rows.append((indicator, arm, ahead[row], level, median, low, high, high - low))
    columns = ["indicator", "arm", "year", "level", "median", "lower", "upper", "width"]
    return pd.DataFrame(rows, columns=columns)
