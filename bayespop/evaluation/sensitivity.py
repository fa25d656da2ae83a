"""Which priors a forecast leans on, and which parameters pile up at a limit."""

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from bayespop.model.bayesian import BayesianComponent
from bayespop.model.dynamics.recursion import spectral_radius
from bayespop.model.posterior import element_names, samples
from bayespop.simulation.innovations import Innovations
from bayespop.simulation.paths import Simulator

LEAD = 25
_PATHS = 4000
_NEAR, _MANY = 0.015, 0.08
"""Phi piles up where over that share of its moduli lie so near the largest that is allowed."""
_SQUEEZED = 0.3
"""Another number does where the outer quarter of its draws spans under this share of their middle
half. That share is 2 for a normal law, 0.5 for a uniform one, and 0.26 for an exponential one."""
_FEWEST_DRAWS = 100


def prior_sensitivity(component: BayesianComponent, fit: xr.DataTree, seed: int) -> pd.DataFrame:
    """What raising each prior's mean by one prior sd would do to the component's first indicator
    `LEAD` years ahead: its `shift` in forecast sds, and the relative change of its `width`.

    The derivative of a posterior mean in a normal prior's mean is a posterior covariance
    (Giordano, Broderick and Jordan 2018), so nothing is fitted again.
    """
    fitted = component.fitted(fit)
    simulator = Simulator(fitted, fitted.fitted_years[-1:] + LEAD)
    with np.errstate(all="ignore"):
        paths = simulator.paths(Innovations.of(seed, _PATHS).for_part("sensitivity"))
    outcome = paths.indices[:, 0, 0]
    usable = simulator.stationary[paths.sample] & np.isfinite(outcome)
    # Normal scores keep a few wild paths from deciding.
    scores = scipy.special.ndtri(scipy.stats.rankdata(outcome[usable]) / (usable.sum() + 1))
    priors, rows = component.dynamics.priors, {}
    for name, values in samples(fit["posterior"], priors).items():
        standard = priors[name].standardised(values[paths.sample[usable]])
        for label, one in zip(element_names(fit["posterior"][name]), standard.T, strict=True):
            one = (one - one.sum() / max(len(one), 1)) / max(len(one), 1)
            rows[label] = one @ scores, one @ scores**2 / 2
    return pd.DataFrame.from_dict(rows, "index", columns=["shift", "width"])


def at_a_limit(component: BayesianComponent, fit: xr.DataTree) -> dict[str, str]:
    """A phrase for phi, and for each other number of the last year, whose draws pile up."""
    posterior, found = fit["posterior"].to_dataset().isel(year=[-1]), {}
    if posterior.sizes["chain"] * posterior.sizes["draw"] < _FEWEST_DRAWS:
        return {}
    coupling = component.settings.coupling
    limit = coupling.highest_modulus if coupling.stationary and not coupling.contracting else 1
    radius = spectral_radius(samples(posterior, ["phi"])["phi"])
    if (share := np.mean(np.abs(radius - limit) < _NEAR)) > _MANY:
        found["phi"] = f"{share:.0%} of its draws have a modulus within {_NEAR} of {limit:g}"
    for name, values in samples(posterior, map(str, posterior.data_vars)).items():
        values = values.reshape(len(values), -1)
        if name.endswith("_cov") or name == "phi":
            continue
        ends = np.quantile(values, [0, 0.25, 0.75, 1], axis=0)
        # A size that is merely skewed comes near zero without piling up there.
        scaled = np.log(ends, out=ends.copy(), where=ends[0] > 0)
        below, middle, above = np.diff(ends, axis=0)
        logs = np.diff(scaled, axis=0)
        lower = (below < _SQUEEZED * middle) & (logs[0] < _SQUEEZED * logs[1])
        for i in np.flatnonzero(lower | (above < _SQUEEZED * middle)):
            side, end = ("above", ends[0, i]) if lower[i] else ("below", ends[-1, i])
            found[element_names(posterior[name])[i]] = f"its draws gather just {side} {end:.3g}"
    return found
