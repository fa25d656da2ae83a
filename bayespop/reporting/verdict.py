"""A component's diagnosis in plain words, with what to change."""

import pandas as pd

from bayespop.evaluation.checks import Checks
from bayespop.evaluation.sensitivity import LEAD
from bayespop.inference.diagnostics import METHODS, Diagnosis

_CONFLICT_SDS = 3
_OUTLYING_SDS = 4
_NOTABLE_DISPERSION = 1.25
_MANY_NOT_STATIONARY = 0.1
_SENSITIVE = {"shift": 0.15, "width": 0.1}
"""Some three times the Monte Carlo error of a short fit."""
_FORECAST_OF = {"fertility": "the TFR", "mortality": "life expectancy", "migration": "the inflow"}


def verdict(name: str, diagnosis: Diagnosis, checks: Checks | None) -> list[str]:
    """Lines of text: whether the draws stand for the model, and then whether it fits the data."""
    title, figures, is_nuts = (
        name.replace("regions", "the regional model").capitalize(),
        diagnosis.figures,
        diagnosis.inference == "nuts",
    )
    if not diagnosis.converged:
        lines = [f"{title} has NOT CONVERGED: do not rely on its results."]
        lines += [f"Missed: {miss}." for miss in diagnosis.misses.values()]
    elif is_nuts:
        lines = [f"{title} has converged: the chains of NUTS agree, and their draws are enough."]
    else:
        lines = [f"{title} has converged: its short chains pass their check."]
    chains = f"{diagnosis.chains} chains of {diagnosis.draws:,} draws"
    if "r_hat" in figures:
        lines += [
            f"Highest R-hat: {_listed(diagnosis.worst('r_hat', 3), '.3f')}.",
            f"Lowest bulk ESS: {_listed(diagnosis.worst('ess_bulk', 3), ',.0f')}.",
        ]
    else:
        lines += [
            f"Largest error of a mean, in sds: {_listed(diagnosis.worst('mc_error', 3), '.2f')}."
        ]
    if is_nuts:
        lines += [f"{figures['divergences']} divergences in {chains}; BFMI {figures['bfmi']:.2f}."]
    else:
        lines += [
            f"Sampled by {METHODS['laplace']}. Each of {chains} accepts at least "
            f"{figures['acceptance']:.0%} of the proposals."
        ]
    if checks is None:
        return lines
    if checks.not_stationary:
        lines += [
            f"{checks.not_stationary:.1%} of the draws of phi are not stationary; no path uses "
            "those."
        ]
    lines += [f"AT A LIMIT: {name}: {how}." for name, how in checks.at_a_limit.items()]
    lines += [_leaning(name, checks.sensitivity)]
    lines += [
        f"Fit to the data: {'the model MISSES them' if misfits(checks) else 'as expected'}. "
        f"{checks.coverage:.1%} of the observations lie in their 95% predictive interval; the "
        f"dispersion is {checks.dispersion:.2f} (1 is ideal; p = {checks.dispersion_p:.2f})."
    ]
    if misfits(checks):
        lines.append(f"For the forecast: {_MEANING[name].format(checks.misfit)}")
    return lines + [f"To change: {text}" for text in advice(name, diagnosis, checks)]


def regional_fit(checks: pd.DataFrame) -> list[str]:
    """A line for each row of `check_regions`."""
    return [
        f"Regions' {name}: {row.coverage_95:.0%} of the years lie in the 95% interval of a year "
        f"before, with a dispersion of {row.dispersion:.2f} (1 is ideal). Farthest is {row.region} "
        f"in {row.year}, at {row.sds:+.1f} sds."
        + " If that was a census or a change of borders, add the year to regions.skip_years."
        * int(name == "migration" and abs(row.sds) > _OUTLYING_SDS)
        for name, row in checks.iterrows()
    ]


def sensitive(sensitivity: pd.DataFrame) -> pd.DataFrame:
    """The rows that matter, the largest first."""
    size = (sensitivity.abs() / pd.Series(_SENSITIVE)).max(axis=1)
    return sensitivity.loc[size[size > 1].sort_values(ascending=False).index]


def _leaning(name: str, sensitivity: pd.DataFrame) -> str:
    about = f"{_FORECAST_OF[name]} in {LEAD} years"
    if not len(rows := sensitive(sensitivity)):
        return f"Priors: {about} is sensitive to none of those of the time series."
    effects = "; ".join(
        f"{label} moves it by {row['shift']:+z.2f} sds and its width by {row['width']:+z.0%}"
        for label, row in rows.head(4).iterrows()
    )
    return (
        f"Priors: {about} is sensitive to {len(rows)} of those of the time series. "
        f"Raised by one prior sd, {effects}."
    )


def misfits(checks: Checks) -> bool:
    """Where the events are few, one cell can make the dispersion large by chance."""
    return checks.dispersion > _NOTABLE_DISPERSION and checks.dispersion_p < 0.01


def advice(name: str, diagnosis: Diagnosis, checks: Checks) -> list[str]:
    misses, texts = diagnosis.misses, []
    if "divergences" in misses:
        texts.append(
            "raise sampler.target_accept towards 0.99, and sampler.tune. If divergences stay, "
            "narrow the priors of the parameters named above."
        )
    if misses and diagnosis.inference == "laplace":
        texts.append("the posterior is too far from a Gaussian. Fit again with --inference nuts.")
    elif misses.keys() & {"r_hat", "ess_bulk", "ess_tail"}:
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
    if checks.at_a_limit:
        texts.append(
            f"a limit, and not the data, decides {', '.join(checks.at_a_limit)}. Widen it, or "
            "use a prior without one, as the default's are."
        )
    if misfits(checks):
        texts.append(_MISFIT[name])
    shift = checks.learning["shift"]
    conflicts = shift[shift.abs() > _CONFLICT_SDS].sort_values(key=abs, ascending=False)
    if len(conflicts):
        texts.append(
            f"the data contradict the priors of {len(conflicts)} numbers, by this many prior sds: "
            f"{_listed(conflicts.head(3), '+.1f')}. Check that those priors suit this population."
        )
    return texts


_MEANING = {
    "fertility": "the Gamma curve misses the rate at a typical mother's age by {:.0%} beyond "
    "chance. The forecast starts from the last year's misfit and keeps the TFR, so the total of "
    "births is little affected. The intervals of rates at single ages allow for how that misfit "
    "will change only with jump_off.uncertain, which the default sets.",
    "mortality": "the curve misses the rate at a typical age at death by {:.0%} more than the "
    "model allows. The forecast starts from the last year's misfit, so e0 is little affected. "
    "Rates at single ages allow for it only with jump_off.uncertain, which the default sets.",
    "migration": "the fitted flows miss a typical year's by {:.0%} beyond chance, so the size of "
    "the yearly shocks may be misjudged.",
}
_MISFIT = {
    "fertility": "if rates at single ages matter to you, try a higher fertility.minimum_age, "
    "which skews the curve, and compare the two fits by LOO.",
    "mortality": "look at the residuals, then raise "
    "mortality.overdispersion or spline.knots, add to mortality.moving, or leave a crisis out with "
    "window.skip_years.",
    "migration": "leave breaks in the series out with "
    "migration.window.skip_years, or widen the prior of the shocks.",
}


def _listed(values: pd.Series, form: str) -> str:
    return "; ".join(f"{name} {value:{form}}" for name, value in values.items())
