"""The model of rates per person: any standard, the nation's deviation, and the regions' from that.

Each of these layers is a `Series` on the logit or the log scale. Only their sizes are sampled.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from bayespop.data.rates import Rates
from bayespop.data.selection import written
from bayespop.demography.grid import Array, Tensor
from bayespop.errors import InputError
from bayespop.model.posterior import samples, with_variables
from bayespop.model.priors import Prior, Values
from bayespop.model.rates.contrasts import Contrasts, variances
from bayespop.model.rates.series import SIZES, Series
from bayespop.model.rates.settings import RateSettings
from bayespop.model.rates.small_counts import pilot_rates
from bayespop.model.rates.standard import middle_ages, pulls, regrouped, standard_rates

NAME = "rates"
_LONGEST = 64
"""The most calendar years that are fitted."""
_PADDING = 128, 32
"""Contrasts and lags are padded to multiples of these, so that few shapes need compiling."""
_PILOT_BLOCKS = 4


class RateHierarchy:
    """Cells are the pairs of a sex and an age group whose rates move, laid end to end."""

    def __init__(self, rates: Rates, settings: RateSettings, last_year: int) -> None:
        """No year of the standard after `last_year` is used."""
        self.rates, self.settings, self.last_year = rates, settings, last_year
        self.is_share = _is_share(rates, settings)
        observed = np.setdiff1d(rates.observed_years, settings.skip_years)
        if not len(observed):
            raise InputError(f"skip_years leaves no year of {rates.source}.")
        self.fitted_years = observed[observed > observed[-1] - _LONGEST][-settings.years :]
        self.years = np.arange(self.fitted_years[0], observed[-1] + 1)
        used = np.isin(self.years, self.fitted_years)[:, None, None]
        values = np.where(used, rates.values[:, self.years - rates.years[0]], np.nan)
        given = np.isfinite(values[0]).any(axis=0)
        for sex, age in np.argwhere(~given & np.isfinite(rates.values).any(axis=(0, 1)))[:1]:
            raise InputError(
                f"{rates.source} has no rate for {rates.sexes[sex]}, {rates.groups[age]}, in the "
                f"years that are fitted, {written(self.fitted_years)}. Add one, or drop the group."
            )
        moves = ((values > 0) & ((values < 1) | (not self.is_share))).any(axis=1)[0]
        if not moves.any():
            raise InputError(f"{rates.source}: every rate is 0 or 1. Use `query --weights`.")
        self.moves = moves
        """(sex, age group): whether it is a cell."""
        last = pd.DataFrame(values[0].reshape(len(self.years), -1)).ffill().to_numpy()[-1]
        self.fixed = last.reshape(moves.shape)
        """(sex, age group): the last rates. Outside the cells they stay so: 0, 1 or NaN."""
        people = np.ones_like(rates.values) if rates.people is None else rates.people
        self._people = people[:, self.years - rates.years[0]][:, :, moves]
        own = values[:, :, moves]
        self._pilot = pilot = pilot_rates(own, self._people, self.is_share, settings.few_events)
        self._linked = self.link(pilot) + (own - pilot) / (pilot * (1 - pilot * self.is_share))
        self.sexes, groups = np.nonzero(moves)
        self.ends = rates.ends[groups]

    def link(self, rates: Array) -> Array:
        return scipy.special.logit(rates) if self.is_share else np.log(rates)

    def inverse_link(self, values: Array) -> Array:
        return scipy.special.expit(values) if self.is_share else np.exp(values)

    @cached_property
    def standard(self) -> Series | None:
        if not (standard := self.settings.standard):
            return None
        years, rates = standard_rates(standard, self.rates)
        if not (kept := years <= self.last_year).any():
            raise InputError(
                f"The standard of the model '{self.settings.name}' starts in {years[0]}, after "
                "the run's last year. Use the default model."
            )
        rates = rates[kept][None][:, :, self.moves]
        return self._series(self.link(rates), years[kept], self._usual_noise(rates), breaks=())

    @property
    def standard_sizes(self) -> dict[str, float]:
        return {name: getattr(self.settings.standard, name) for name in (*SIZES, "phi")}

    @cached_property
    def standard_path(self) -> Array:
        """(year, cell): in `years`, as observed and then as forecast. Zero without a standard."""
        if not (series := self.standard):
            return np.zeros(self._linked.shape[1:])
        sizes, shape = self.standard_sizes, (1, len(self.sexes))
        level, trend, shock = series.last_states(
            sizes, sizes, list(series.gains(sizes)), lambda _, at: np.zeros((1, len(at), *shape))
        )
        leads = np.arange(1, self.years[-1] - series.years[-1] + 1)[:, None]
        steps = sizes["phi"] ** leads * trend[0] + series.momentum**leads * shock[0]
        path = np.vstack([series.values[0], level[0] + steps.cumsum(axis=0)])
        path = pd.DataFrame(path, series.years[0] + np.arange(len(path))).interpolate()
        return path.reindex(self.years, method="nearest").to_numpy()

    @cached_property
    def pulled(self) -> Array:
        """(pull, year, cell): the sum of each of the standard's `pulls` over the years before.

        A pull acts on the observed deviations of two years earlier, whose noise is then in no
        change that it explains.
        """
        assert self.settings.standard
        deviations = pd.DataFrame(self._linked[0] - self.standard_path)
        earlier = deviations.interpolate(limit_direction="both").shift(2).bfill().fillna(0)
        matrices = np.array(pulls(self.settings.standard, self.ends, self.sexes))
        return (earlier.to_numpy() @ matrices.mT).cumsum(axis=1)

    @cached_property
    def pull(self) -> tuple[Array, Array]:
        """The yearly change for each unit of deviation, and its sum by (year, cell) so far."""
        if not (standard := self.settings.standard):
            return np.zeros((len(self.sexes),) * 2), 0 * self.standard_path
        speeds = standard.convergence, standard.cohort_effect
        matrices = pulls(standard, self.ends, self.sexes)
        return np.tensordot(speeds, matrices, 1), np.tensordot(speeds, self.pulled, 1)

    @cached_property
    def layers(self) -> dict[str, Series]:
        """Those whose sizes are sampled."""
        values, noise = self._linked, self._usual_noise(self._pilot)
        own = values[:1] - self.standard_path - self.pull[1]
        layers = {"nation": self._series(own, self.years, noise[:1], self.settings.breaks)}
        if len(values) > 1:
            log_size = np.log(self._people[1:] + 1)
            noise = noise[1:] * np.exp((log_size.mean() - log_size) / 2)
            layers["regions"] = self._series(
                values[1:] - values[0], self.years, noise, self.settings.breaks, is_centred=True
            )
        return layers

    @cached_property
    def priors(self) -> dict[str, Prior]:
        own, dims = [getattr(self.settings, name) for name in self.layers], ("layer",)
        priors = {n: Prior.of([getattr(o, n) for o in own], *dims, positive=True) for n in SIZES}
        medians, sds = np.array([(one.phi.median, one.phi.logit_sd) for one in own]).T
        priors["logit_phi"] = Prior(scipy.special.logit(medians), sds, dims)
        if "regions" in self.layers:
            priors["level_sd"] = Prior.of([self.settings.regions.level_sd], "centred", True)
        return priors

    @property
    def coords(self) -> dict[str, list[str]]:
        centred = {"centred": ["regions"]} if "regions" in self.layers else {}
        return {"layer": list(self.layers), **centred}

    def sizes(self, values: Values, layer: str, xp: Any = np) -> dict[str, Tensor]:
        """One layer's, from the variables of `priors`."""
        i = list(self.layers).index(layer)
        sizes = {name: values[name][..., i] for name in SIZES}
        sizes["phi"] = 1 / (1 + xp.exp(-values["logit_phi"][..., i]))
        return sizes | ({"level_sd": values["level_sd"][..., 0]} if layer == "regions" else {})

    def mode(self, contrasts: Mapping[str, Contrasts]) -> dict[str, Array]:
        """Of the variables of `priors`."""
        ends = np.cumsum([prior.mean.size for prior in self.priors.values()])

        def values(point: Array) -> dict[str, Array]:
            parts = zip(self.priors.items(), np.split(point, ends[:-1]), strict=True)
            each = {name: (p, p.mean + p.sd * part) for (name, p), part in parts}
            return {name: np.exp(v) if p.positive else v for name, (p, v) in each.items()}

        def loss(point: Array) -> float:
            given = values(point)
            fit = sum(one.log_likelihood(self.sizes(given, n)) for n, one in contrasts.items())
            return point @ point / 2 - fit

        start, bounds = np.zeros(ends[-1]), [(-12, 12)] * ends[-1]
        return values(scipy.optimize.minimize(loss, start, bounds=bounds, tol=1e-6).x)

    @cached_property
    def reference(self) -> dict[str, Array]:
        """The mode, as a few blocks that are rotated at the priors' medians have it."""
        medians = {name: prior.median for name, prior in self.priors.items()}
        return self.mode(self._contrasts(medians, most=_PILOT_BLOCKS))

    @cached_property
    def contrasts(self) -> dict[str, Contrasts]:
        return self._contrasts(self.reference)

    @cached_property
    def arrays(self) -> dict[str, Array]:
        """Every number that the PyMC model takes from the data."""
        arrays = {}
        for layer, one in self.contrasts.items():
            count, lags = one.lags.shape
            rows, columns = (0, -count % _PADDING[0] if count else 1), (0, -lags % _PADDING[1])
            arrays[f"{layer}_squares"] = np.pad(one.values[:, 0] ** 2, rows)
            arrays[f"{layer}_counted"] = np.pad(np.ones(count), rows)
            arrays[f"{layer}_terms"] = np.pad(one.terms, (rows, (0, 0)), constant_values=1)
            arrays[f"{layer}_lags"] = np.pad(one.lags, (rows, columns))
        return arrays

    def model(self) -> Any:
        import pymc as pm
        import pytensor.tensor as pt

        from bayespop.model.graph.build import declare

        with pm.Model(coords=self.coords) as model:
            data = {name: pm.Data(name, a, shape=a.shape) for name, a in self.arrays.items()}
            values = declare(self.priors)
            for layer in self.layers:
                squares, counted, terms, lags = (
                    data[f"{layer}_{part}"] for part in ("squares", "counted", "terms", "lags")
                )
                spread = variances(
                    terms, lags, self.sizes(values, layer, pt), lags.type.shape[1], pt
                )
                pm.Potential(layer, -(squares / spread + counted * pt.log(spread)).sum() / 2)
        return model

    def groups(self, posterior: xr.Dataset) -> dict[str, xr.Dataset]:
        phi = scipy.special.expit(samples(posterior, ["logit_phi"])["logit_phi"])
        return {
            "posterior": with_variables(posterior, {"phi": (("layer",), phi)}),
            "observed_data": self.rates.to_dataset(),
        }

    def _contrasts(self, values: Values, **how: Any) -> dict[str, Contrasts]:
        return {n: Contrasts.of(s, self.sizes(values, n), **how) for n, s in self.layers.items()}

    def _series(
        self, values: Array, years: Array, noise: Array, breaks: Any, is_centred: bool = False
    ) -> Series:
        ages, settings = middle_ages(self.ends), self.settings
        kernel = np.exp(-np.abs(ages[:, None] - ages) / settings.age_range)
        kernel *= np.where(self.sexes[:, None] == self.sexes, 1, settings.sex_correlation)
        is_break = np.isin(years, breaks) & (years > years[0])
        scale = np.ones(len(ages))
        if standard := settings.standard:
            by_sex = np.array([standard.female_scale, standard.male_scale])
            scale = regrouped(by_sex, standard, self.rates)[self.moves]
        parts = scale, settings.momentum, kernel, ages, is_break, is_centred
        return Series(values, years, noise, *parts)

    def last_rates(self, layer: str) -> Array:
        """(unit, cell): about what those of a layer's units were last."""
        return _filled(self._pilot)[slice(1) if layer == "nation" else slice(1, None), -1]

    def _usual_noise(self, rates: Array) -> Array:
        """Binomial, with 1 at a share of a half, or Poisson, with 1 at the geometric mean."""
        filled = _filled(rates)
        if self.is_share:
            return 0.5 / np.sqrt(filled * (1 - filled))
        return np.exp((np.log(filled).mean() - np.log(filled)) / 2)


def _filled(rates: Array) -> Array:
    """(area, year, cell): a gap takes the rate before it, or after it, or else the nation's."""
    by_year = pd.DataFrame(rates.swapaxes(0, 1).reshape(rates.shape[1], -1))
    filled = by_year.ffill().bfill().to_numpy().reshape(-1, *rates.shape[::2]).swapaxes(0, 1)
    return np.where(np.isnan(filled), filled[0], filled)


def _is_share(rates: Rates, settings: RateSettings) -> bool:
    highest = np.nanmax(rates.values)
    if settings.kind == "share" and highest > 1:
        raise InputError(
            f"{rates.source} has a rate of {highest:g}, and a share is at most 1. Divide "
            "percentages by 100. Where counts can exceed the people, give --kind amount."
        )
    return settings.kind == "share" or (settings.kind == "auto" and bool(highest <= 1))
