"""What can be asked of a forecast of one component alone, which has rates and no people."""

import xarray as xr

from bayespop.data.selection import select
from bayespop.demography.grid import AGES
from bayespop.demography.lives import Lives
from bayespop.errors import InputError
from bayespop.results.question import ANNUITY_AGE, Question

_ANSWERED = {
    "fertility": ("tfr", "mean_age", "fertility_rate", "cohort_fertility"),
    "mortality": (
        *("e0", "life_expectancy", "death_rate", "life_table", "survival", "annuity"),
        "cohort_life_expectancy",
    ),
}
_USUAL_AGE = {"e0": 0, "life_expectancy": 0, "cohort_life_expectancy": 0, "annuity": ANNUITY_AGE}
_OLD_AGES = (65, 80)


def require_answerable(dataset: xr.Dataset, question: Question) -> None:
    """`question` has been checked."""
    if not (only := dataset.attrs.get("only")):
        return
    if (name := question.indicator) not in _ANSWERED[only]:
        known = (one for one in _ANSWERED[only] if one != "e0" or one in dataset)
        raise InputError(
            f"This forecast is of {only} alone (--only {only}), so it has no '{name}'. It has: "
            f"{', '.join(known)}."
        )
    if only != "mortality":
        return
    lives = Lives.of(dataset)
    if question.sex not in (None, *lives.sexes):
        raise InputError(f"The data are of {lives}, so there is nothing for '{question.sex}'.")
    asked = _USUAL_AGE.get(name, lives.first_age) if question.ages is None else question.ages
    if (age := select(asked, AGES, "age")[0]) < lives.first_age:
        other = "Ask for life_expectancy, and choose" if name == "e0" else "Choose"
        raise InputError(
            f"The data are of {lives}, and '{name}' needs the death rates from age {age}. "
            f"{other} --ages {lives.first_age} or above."
        )


def main_questions(only: str, lives: Lives) -> dict[str, Question]:
    """Those that summaries show, `compare` compares and back-tests score."""
    if only == "fertility":
        return {name: Question(name) for name in ("tfr", "mean_age")}
    ages = [lives.first_age, *(age for age in _OLD_AGES if age > lives.first_age)]
    return {f"e{age}_{sex}": Question(f"e{age}", sex=sex) for age in ages for sex in lives.sexes}


def main_questions_of(dataset: xr.Dataset) -> dict[str, Question]:
    only = dataset.attrs["only"]
    return main_questions(only, Lives.of(dataset) if only == "mortality" else Lives())
