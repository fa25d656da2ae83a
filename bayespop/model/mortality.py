"""Mortality: a Heligman-Pollard curve for each sex whose parameters follow a VAR, and deaths."""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from types import ModuleType

import numpy as np
import xarray as xr

from bayespop.chunks import in_chunks
from bayespop.data.observations import Observations
from bayespop.demography.grid import AGES, SEXES, Array, Tensor
from bayespop.demography.life_table import life_table, symbolic_e0
from bayespop.demography.lives import EVERYONE
from bayespop.demography.survival import life_expectancy, with_e0
from bayespop.errors import InputError
from bayespop.model.bayesian import BayesianComponent
from bayespop.model.beliefs import age_and_sex
from bayespop.model.component import Component, Normals, Paths
from bayespop.model.dynamics.by_level import SPELL
from bayespop.model.dynamics.crisis import CRISIS, crisis_years, future_crises, passed_crises
from bayespop.model.dynamics.e0 import E0Series, measured_log_e0
from bayespop.model.dynamics.pace import dynamics_of
from bayespop.model.dynamics.stack import Stack
from bayespop.model.dynamics.transitory import TransitoryShocks
from bayespop.model.jump_off import carried_forward, events_groups, misfit_errors
from bayespop.model.likelihood import Counts, Term, at_period_means, totals_inputs, totals_term
from bayespop.model.mortality_curve import MortalityCurve, spline_basis
from bayespop.model.priors import Prior, Quantities, Values
from bayespop.model.settings import Settings

_HIGHEST_E0, _NEAR_HIGHEST_E0 = 130, 120
"""The default's bound, and the e0 from which a path's misfit could take it there."""


class DeathRates(Component):
    """What all models of mortality share. The summary indices are ln e0 of women and of men.

    Where the data start at a later age, e0 is the mean age at death of those who reach it.
    """

    name, has_e0_series = "mortality", False

    def __init__(self, observations: Observations, settings: Settings) -> None:
        super().__init__(observations, settings)
        self.deaths = settings.deaths(observations)
        self.used = self.deaths.without(self.window.skip_years)
        self.totals_years = self.used.totals_years
        lives = self.lives
        self.labels = {"year": self.used.years, "sex": list(lives.sexes), "age": self.used.ages}
        self.expectancy = f"e{lives.first_age}"
        self.target_index = {f"{self.expectancy}_{sex}": i for i, sex in enumerate(lives.sexes)}

    def indices(self, years: Array, sample: Array, state: Array) -> Array:
        if self.has_e0_series:
            return state[..., -2:]

        def e0(at: slice) -> Array:
            rates = self.lives.on_grid(self.schedule(years, sample[at], state[at]))
            return life_expectancy(rates)[..., self.lives.rows]

        return np.log(in_chunks(e0, len(sample)))

    def indicators(self, indices: Array, population: Array | float) -> dict[str, Array]:
        e0 = np.exp(indices)
        left = {name: e0[..., i] - self.lives.first_age for name, i in self.target_index.items()}
        return {"e0": e0, **left, "sex_gap": e0[..., 0] - e0[..., -1]}

    def indicator(
        self, name: str, paths: tuple[Array, Array, Array], rows: Array, population: Array | float
    ) -> Array:
        (age, sex), (years, sample, state) = age_and_sex(name), paths
        rates = self.schedule(years[rows], sample, state := state[:, rows])
        rates = self._with_e0(rates, np.exp(state[..., -2:])) if self.has_e0_series else rates
        at_death = life_expectancy(self.lives.on_grid(rates) * (age <= AGES))
        return at_death[..., SEXES.index(sex)] - age

    def can_state(self, name: str) -> bool:
        age, sex = age_and_sex(name)
        return sex in self.lives.sexes and age >= self.lives.first_age

    def rates(self, paths: Paths, innovations: Normals) -> dict[str, Array]:
        """Each path's own schedule, scaled to its e0 where that differs."""
        rates, e0 = self.schedule(paths.years, paths.sample, paths.state), np.exp(paths.indices)
        if reshaped := "residual_cov" in self.constant_data:
            # To first order, errors in the misfit keep e0.
            misfit = misfit_errors(self, paths.years, innovations)
            misfit -= np.vecdot(misfit, self._share_of_e0)[..., None]
            rates *= np.exp(misfit, out=misfit)
        if paths.judged or self.has_e0_series:
            rates = self._with_e0(rates, e0)
        elif reshaped and (near := self._near_bounds(e0)).any():
            rates[near] = self._with_e0(rates[near], e0[near])
        return {"death_rate": rates}

    def _with_e0(self, rates: Array, e0: Array) -> Array:
        rates = self.lives.on_grid(rates)
        return self.lives.from_grid(with_e0(rates, np.broadcast_to(e0, rates.shape[:-1])))

    def stored_expectancy(self, rates: Array) -> Quantities:
        """At the first age, from rates by (year, sex, age)."""
        e0 = life_table(self.lives.on_grid(rates)).e0
        return {self.expectancy: (("year", "sex"), self.lives.expectancy(e0))}

    def _near_bounds(self, e0: Array) -> Array:
        """Where the misfit could take e0 past a bound. Narrow bounds count as near everywhere."""
        (low, high), gap = self.settings.bounds.e0, self.settings.bounds.sex_gap
        narrow = low > 0 or high < _HIGHEST_E0 or min(map(abs, gap)) < 100
        return (e0 > _NEAR_HIGHEST_E0).any(axis=-1) | narrow

    @cached_property
    def _share_of_e0(self) -> Array:
        """Of each age, in the change of e0 with the logarithm of all the last fitted rates."""
        last = self.constant_data["fitted_rate"].to_numpy()[-1]
        effect = self.lives.from_grid(life_table(self.lives.on_grid(last)).e0_gradient) * last
        return (effect / effect.sum(axis=-1, keepdims=True)).astype(np.float32)

    @abstractmethod
    def schedule(self, years: Array, sample: Array, state: Array) -> Array:
        """The rates as the states give them."""


class HeligmanPollard(DeathRates, BayesianComponent):
    """With a model of e0, its two series follow those of the curve in the path."""

    events, cells, curve_constants = "deaths", ("year", "sex", "age"), ("constants",)

    def __init__(self, observations: Observations, settings: Settings) -> None:
        super().__init__(observations, settings)
        section = settings.mortality
        self.passed_crises = self.used.years[:0]
        if section.crises:
            self.passed_crises = passed_crises(self.used, section.crises)
            left_out = (*self.window.skip_years, *self.passed_crises.tolist())
            self.window = replace(self.window, skip_years=left_out)
            self.used = self.used.without(left_out)
        crises, self.by_period = crisis_years(self.used), self.used.period is not None
        self.used, self.totals = self.used.by_age, self.used.totals_alone
        weighed = self.deaths.by_age.capped_at(section.effective_events)
        self.observed = Counts(*weighed.as_given(), section.overdispersion)
        self.curve, self.has_e0_series = MortalityCurve(section, self.lives), bool(section.e0_model)
        if self.lives != EVERYONE and (section.e0_model or not self.curve.series):
            raise InputError(
                f"The data are of {self.lives}, so mortality.e0_model must be false, and "
                f"mortality.moving must have one of {', '.join(self.curve.letters)}."
            )
        self.labels["constant"], self.constants = self.curve.constants
        self.dynamics = dynamics_of(self.curve.series, section.coupling)
        if section.e0_model:
            if self.used.period is not None:
                raise InputError("mortality.e0_model needs deaths by single year, not by period.")
            self.dynamics = Stack((self.dynamics, E0Series(section.e0_model)), lags=2)
        if section.transitory_shocks:
            sizes = {f"{name} both": size for name, size in section.transitory_shocks.size.items()}
            columns = self.dynamics.coords[self.dynamics.path_dim]
            period = self.used.years if self.used.period is None else self.used.period
            self.transitory = TransitoryShocks.of(section.transitory_shocks, sizes, columns, period)
            if section.transitory_shocks.crisis and self.transitory and len(crises):
                self.crisis_years = self.labels["crisis_year"] = crises
                self.transitory = replace(self.transitory, idle=crises)

    @property
    def other_priors(self) -> dict[str, Prior]:
        if not len(self.crisis_years):
            return {}
        sizes, dim = self.settings.transitory_shocks.crisis, self.dynamics.path_dim
        sd = np.tile(
            [
                sizes.get(name.split()[0], 1e-3) / (3 if name.endswith("ratio") else 1)
                for name in self.dynamics.coords[dim]
            ],
            (len(self.crisis_years), 1),
        )
        return {CRISIS: Prior(0 * sd, sd, ("crisis_year", dim))}

    @cached_property
    def inputs(self) -> dict[str, Array]:
        return {
            "spline_basis": spline_basis(self.settings.spline, self.used.count.sum(axis=(0, 1))),
            "decades": self.curve.decades(self.used.years, self.used.years),
        } | totals_inputs(self.totals)

    @property
    def path_terms(self) -> list[Term]:
        weighed = self.used.capped_at(self.settings.effective_events)
        likelihood = Counts(*weighed.as_given(), self.settings.overdispersion)
        curve = at_period_means(self.curve.rates, cells := self.used.cell_map)
        terms = [Term(self.events, curve, likelihood, self.cells, cells)]
        terms += totals_term(self.events, self.curve.rates, self.totals, likelihood.overdispersion)
        if self.has_e0_series:
            measured = measured_log_e0(self.used)
            terms.append(Term("log_e0", lambda values, _: values["states"][..., -2:], measured))
        return terms

    def quantities(self, values: Values, xp: ModuleType) -> Quantities:
        left = self.lives.expectancy(self._e0(values, xp))
        derived: Quantities = {self.expectancy: (("year", "sex"), left)}
        for name, value in sorted(self.curve.parameters(values, xp).items()):
            if name in self.settings.moving:
                derived[name] = (("year", "sex"), value[..., 0])
            else:
                derived[name] = (("sex",), value[..., 0, :, 0])
        return derived

    def data_groups(self, values: Values) -> dict[str, xr.Dataset]:
        mean = {name: values[name].mean(axis=0) for name in ("states", "constants")}
        groups = events_groups(self, self.used, self.curve.rates(self.inputs | mean))
        groups["constant_data"]["spline_basis"] = (("age", "spline"), self.inputs["spline_basis"])
        return groups

    def future_shocks(self, states: Array, years: Array, innovations: Normals) -> Array | float:
        added = super().future_shocks(states, years, innovations)
        if not self.settings.crises:
            return added
        normal = innovations.normal(CRISIS, years[::SPELL])
        names = self.dynamics.coords[self.dynamics.path_dim]
        errors = innovations.once("crises", 2, source="other_parameters")
        return added + future_crises(self.settings.crises, names, states, normal, errors)

    def schedule(self, years: Array, sample: Array, state: Array) -> Array:
        """In single precision, as runs store them. That halves the time."""
        values = {
            "states": state,
            "constants": self.draws["constants"][sample],
            "spline_basis": self.constant_data["spline_basis"].to_numpy(),
            "decades": self.curve.decades(years, self.fitted_years),
        }
        rates = self.curve.rates(values, dtype="float32")
        return np.multiply(rates, carried_forward(self, years).astype(rates.dtype), out=rates)

    def _e0(self, values: Values, xp: ModuleType) -> Tensor:
        if self.has_e0_series:
            return xp.exp(values["states"][..., -2:])
        if xp is not np:
            return symbolic_e0(self.lives.on_grid(self.curve.rates(values, xp)), xp)

        def e0(at: slice) -> Array:
            some = {name: values[name][at] for name in ("states", "constants")}
            rates = self.curve.rates(self.inputs | some, dtype="float32")
            return life_expectancy(self.lives.on_grid(rates))

        return in_chunks(e0, len(values["states"]))
