"""Fertility: a Gamma curve whose three parameters follow a VAR, and births by the mother's age.

The path holds the logarithms of `SERIES`. With `logit` limits L and U, its first column is
ln((TFR - L) / (U - TFR)) instead (Keilman, Pham and Hetland 2001, section 3.1.4).
"""

from types import ModuleType

import numpy as np
import xarray as xr

from bayespop.data.observations import Observations
from bayespop.demography.curves import gamma_fertility
from bayespop.demography.grid import AGES, Array, Tensor
from bayespop.errors import InputError
from bayespop.model.bayesian import BayesianComponent
from bayespop.model.component import Normals, Paths
from bayespop.model.dynamics.pace import dynamics_of
from bayespop.model.dynamics.transitory import TransitoryShocks
from bayespop.model.jump_off import carried_forward, events_groups, misfit_errors
from bayespop.model.likelihood import Counts, Term, at_period_means, totals_inputs, totals_term
from bayespop.model.priors import Quantities, Values
from bayespop.model.settings import LogNormal, Normal, Series, Settings

SERIES = ("tfr", "mean_age", "variance")


class GammaFertility(BayesianComponent):
    """The summary indices are the latent series themselves."""

    name, events, cells = "fertility", "births", ("year", "age")

    def __init__(self, observations: Observations, settings: Settings) -> None:
        super().__init__(observations, settings)
        births, self.target_index = settings.births(observations), {"tfr": 0}
        self.observed = Counts(*births.by_age.capped_at(self.settings.effective_events).as_given())
        used, self.totals_years = births.without(self.window.skip_years), births.totals_years
        self.used, self.totals = used.by_age, used.totals_alone
        self.labels = {"year": births.years, "age": births.ages}
        series = {name: getattr(self.settings, name) for name in SERIES}
        if self.settings.logit:
            self._require_within(*self.settings.logit)
            series["tfr"] = _on_logit_scale(self.settings.tfr, *self.settings.logit)
        self.dynamics = dynamics_of(series, self.settings.coupling)
        self.by_period = births.period is not None
        if shocks := self.settings.transitory_shocks:
            period = births.years if births.period is None else births.period
            columns = self.dynamics.coords[self.dynamics.path_dim]
            self.transitory = TransitoryShocks.of(shocks, shocks.size, columns, period)

    @np.errstate(over="ignore")  # an explosive path, which the bounds then reject
    def parameters(self, states: Tensor, xp: ModuleType = np) -> dict[str, Tensor]:
        values = {name: xp.exp(states[..., i]) for i, name in enumerate(SERIES)}
        if self.settings.logit:
            low, high = self.settings.logit
            values["tfr"] = high - (high - low) / (1 + values["tfr"])
        return values

    def curve(self, values: Values, xp: ModuleType = np) -> Tensor:
        """(..., year, age), over the mothers' ages."""
        tfr, mean, variance = (v[..., None] for v in self.parameters(values["states"], xp).values())
        return gamma_fertility(self.used.ages, tfr, mean, variance, self.settings.minimum_age, xp)

    @property
    def path_terms(self) -> list[Term]:
        likelihood = Counts(*self.used.capped_at(self.settings.effective_events).as_given())
        curve = at_period_means(self.curve, cells := self.used.cell_map)
        totals = totals_term(self.events, self.curve, self.totals)
        return [Term(self.events, curve, likelihood, self.cells, cells), *totals]

    @property
    def inputs(self) -> dict[str, Array]:
        return totals_inputs(self.totals)

    def quantities(self, values: Values, xp: ModuleType) -> Quantities:
        return {name: (("year",), v) for name, v in self.parameters(values["states"], xp).items()}

    def data_groups(self, values: Values) -> dict[str, xr.Dataset]:
        return events_groups(self, self.used, self.curve({"states": values["states"].mean(axis=0)}))

    def indices(self, years: Array, sample: Array, state: Array) -> Array:
        state = state[..., : len(SERIES)]
        if not (rise := self.settings.most_rise) or self.settings.logit:
            return state
        last = (self.draws["path"] + self.past_shocks(self.draws, self.fitted_years))[:, -1:, 0]
        highest, indices = np.log(np.exp(last[sample]) + rise), state.copy()
        np.minimum(indices[..., 0], highest, out=indices[..., 0])
        return indices

    def capped(self, paths: Paths, innovations: Normals) -> dict[str, Array]:
        found = super().capped(paths, innovations)
        if self.settings.most_rise:
            indices = self.indices(paths.years, paths.sample, paths.state)
            found["most_rise"] = (indices[..., 0] < paths.state[..., 0]).any(axis=1)
        return found

    def indicators(self, indices: Array, population: Array | float) -> dict[str, Array]:
        return self.parameters(indices)

    def rates(self, paths: Paths, innovations: Normals) -> dict[str, Array]:
        """At all ages. The residuals reshape the curve and keep its TFR."""
        curve = self.curve({"states": paths.indices})
        shape = curve * carried_forward(self, paths.years)
        if "residual_cov" in self.constant_data:
            shape *= np.exp(misfit_errors(self, paths.years, innovations))
        rates = np.zeros((*curve.shape[:-1], len(AGES)))
        rates[..., self.used.ages] = shape * (curve.sum(axis=-1) / shape.sum(axis=-1))[..., None]
        return {"fertility_rate": rates}

    def _require_within(self, low: float, high: float) -> None:
        exposure = self.used.exposure
        tfr = (self.used.count / np.where(exposure > 0, exposure, np.inf)).sum(axis=1)
        outside = (tfr >= high) | ((tfr <= low) & (exposure > 0).all(axis=1))
        if outside.any():
            raise InputError(
                f"fertility.logit is [{low:g}, {high:g}], but the TFR was {tfr[outside][0]:.2f} in "
                f"{self.used.years[outside][0]}. Widen the limits, or fit other years."
            )


def _on_logit_scale(tfr: Series, low: float, high: float) -> Series:
    """The priors that mean the same for the logit, near the prior's median TFR."""
    median, drift = tfr.level.median, tfr.drift
    slope = median * (high - low) / ((median - low) * (high - median))
    return Series(
        level=LogNormal(median=(median - low) / (high - median), log_sd=tfr.level.log_sd * slope),
        shock=LogNormal(median=tfr.shock.median * slope, log_sd=tfr.shock.log_sd),
        phi=tfr.phi,
        drift=Normal(mean=drift.mean * slope, sd=drift.sd * slope) if drift else False,
        pull=tfr.pull,
    )
