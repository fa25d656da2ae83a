"""What a derived indicator says of itself."""

import numpy as np
import xarray as xr

from bayespop.data.rate_breaks import find_breaks
from bayespop.data.selection import written
from bayespop.demography.grid import AGES, OPEN_AGE
from bayespop.model.rates.hierarchy import RateHierarchy

_FEW_YEARS = 5
_JUDGEMENT = "Judgement on the mean rate: "


def sentences(made: RateHierarchy) -> list[str]:
    """What was fitted and assumed."""
    rates, settings = made.rates, made.settings
    kind = "shares, which stay between 0 and 1" if made.is_share else "amounts, which stay above 0"
    if settings.kind == "auto":
        kind += f" (as {'none exceeds' if made.is_share else 'some exceed'} 1; --kind changes that)"
    given = np.isfinite(made.fixed)
    ages = written(AGES[rates.in_group[given.any(axis=0)].any(axis=0)], OPEN_AGE)
    lines = [
        f"The rates of {written(made.fitted_years)} at the ages {ages} are fitted by the model "
        f"'{settings.name}', as {kind}."
    ]
    if settings.kind == "auto" and not made.is_share and np.nanmax(rates.values) <= 100:
        lines.append("They are taken as numbers for each person. Divide percentages by 100.")
    if len(left := np.setdiff1d(rates.observed_years, made.fitted_years)):
        lines.append(f"Those of {written(left)} are not fitted, by the keys years and skip_years.")
    if not (given.all() and rates.in_group.any(axis=0).all()):
        lines.append("Those whom the file has no rate for count as 0, and are in no mean rate.")
    if held := (given & ~made.moves).sum():
        lines.append(f"Rates that were 0 or 1 in every year stay so: {held} of {given.sum()}.")
    inside = [year for year in settings.breaks if made.years[0] < year <= made.years[-1]]
    if inside:
        lines.append(f"The steps into {written(np.unique(inside))} are breaks, and no change.")
    if outside := sorted(set(settings.breaks) - set(inside)):
        lines.append(f"The breaks {written(np.array(outside))} lie between no fitted years.")
    if made.standard:
        lines.append(
            f"They follow the model's standard, as known to {made.standard.years[-1]}, with a "
            "deviation of their own."
        )
    if settings.standard and (seen := int(max(settings.standard.female))) > made.last_year:
        lines.append(f"The model's priors were learnt from years up to {seen}, after the run's.")
    if len(rates.areas) > 1:
        lines.append(f"Each of {len(rates.areas) - 1} regions deviates from the nation's rates.")
    return [*lines, *rates.notes, "The rates are independent of the population's own course."]


def with_judgement(lines: list[str], clauses: list[str]) -> list[str]:
    """In place of any earlier."""
    kept = [line for line in lines if not line.startswith(_JUDGEMENT)]
    return [*kept, *(f"{_JUDGEMENT}{clause}." for clause in clauses)]


def flags(made: RateHierarchy, fit: xr.DataTree, name: str) -> list[str]:
    found, years = [], made.fitted_years
    if not fit.attrs["converged"]:
        found.append(f"NOT CONVERGED: do not rely on {name}. {fit.attrs['convergence_problems']}.")
    if len(years) < _FEW_YEARS:
        some = "a single year" if len(years) == 1 else f"only {len(years)} years"
        found.append(
            f"FROM THE PRIOR: {name} has rates of {some}, so their uncertainty is "
            f"{'' if len(years) == 1 else 'mostly '}that of the prior in the model "
            f"'{made.settings.name}'."
        )
    for year, text in find_breaks(made.rates).items():
        if years[0] < year and year in years and year not in made.settings.breaks:
            found.append(f"POSSIBLE BREAK: in {name}. {text}")
    return found
