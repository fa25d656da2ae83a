"""A component's diagnosis in plain words, with what to change."""

import pandas as pd

from bayespop.evaluation.checks import Checks
from bayespop.inference.diagnostics import Diagnosis

_CONFLICT_SDS = 3
_NOTABLE_DISPERSION = 1.25
_MANY_NOT_STATIONARY = 0.1


def verdict(name: str, diagnosis: Diagnosis, checks: Checks) -> list[str]:
    """Lines of text. The first is the verdict."""
    if diagnosis.converged:
        lines = [
            f"{name.capitalize()} has converged: the chains agree, and their draws are enough."
        ]
    else:
        lines = [f"{name.capitalize()} has NOT CONVERGED: do not rely on its results."]
        lines += [f"Missed: {miss}." for miss in diagnosis.misses.values()]
    lines += [
        f"Highest R-hat: {_listed(diagnosis.worst('r_hat', 3), '.3f')}.",
        f"Lowest bulk ESS: {_listed(diagnosis.worst('ess_bulk', 3), ',.0f')}.",
        f"{diagnosis.divergences} divergences in {diagnosis.chains} chains of {diagnosis.draws:,} "
        f"draws; BFMI {diagnosis.bfmi:.2f}.",
        f"{checks.not_stationary:.1%} of the draws of phi are not stationary; no path uses those.",
        f"{checks.coverage:.1%} of the observations lie in their 95% predictive interval; the "
        f"dispersion is {checks.dispersion:.2f} (1 is ideal; p = {checks.dispersion_p:.2f}).",
    ]
    return lines + [f"To change: {text}" for text in advice(name, diagnosis, checks)]


def advice(name: str, diagnosis: Diagnosis, checks: Checks) -> list[str]:
    misses, texts = diagnosis.misses, []
    if "divergences" in misses:
        texts.append(
            "raise sampler.target_accept towards 0.99, and sampler.tune. If divergences stay, "
            "narrow the priors of the parameters named above."
        )
    if misses.keys() & {"r_hat", "ess_bulk", "ess_tail"}:
        texts.append(
            f"raise sampler.draws (these chains have {diagnosis.draws:,}) and sampler.tune, or "
            "sampler.retries. If R-hat stays above 1.05, the chains are in different modes: narrow "
            "the priors of the parameters named above"
            + (", or take them out of mortality.moving." if name == "mortality" else ".")
        )
    if "bfmi" in misses:
        texts.append("the chains explore the energy slowly. Narrow the log_sd of the shock priors.")
    if checks.not_stationary > _MANY_NOT_STATIONARY:
        texts.append(
            "the data hardly rule out explosive dynamics, so the forecast leans on rejecting them. "
            "Fit more years, or narrow the priors of phi."
        )
    # Where the events are few, one cell can make the dispersion large by chance.
    if checks.dispersion > _NOTABLE_DISPERSION and checks.dispersion_p < 0.01:
        texts.append(_MISFIT[name])
    shift = checks.learning["shift"]
    conflicts = shift[shift.abs() > _CONFLICT_SDS].sort_values(key=abs, ascending=False)
    if len(conflicts):
        texts.append(
            f"the data contradict the priors of {len(conflicts)} numbers, by this many prior sds: "
            f"{_listed(conflicts.head(3), '+.1f')}. Check that those priors suit this population."
        )
    return texts


_MISFIT = {
    "fertility": "nothing, unless single ages matter far ahead. The Gamma curve misses some ages "
    "by more than chance, as it does in any large population. The forecast carries the last "
    "misfit forward; fertility.minimum_age may lessen it.",
    "mortality": "the curve misses by more than it may. Look at the residuals, then raise "
    "mortality.overdispersion or spline.knots, add to mortality.moving, or leave a crisis out with "
    "window.skip_years.",
    "migration": "some years are missed by more than chance. Leave breaks in the series out with "
    "migration.window.skip_years, or widen the prior of the shocks.",
}


def _listed(values: pd.Series, form: str) -> str:
    return "; ".join(f"{name} {value:{form}}" for name, value in values.items())
