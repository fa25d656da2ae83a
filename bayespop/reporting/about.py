"""What a reader must know before any figure: flags, convergence, and what was assumed."""

import re
from dataclasses import dataclass

from bayespop.model.settings import COMPONENTS
from bayespop.reporting.assumptions import bounds_in_force, describe, fitted_spans
from bayespop.reporting.outlook import outlook
from bayespop.reporting.places import unit_words
from bayespop.reporting.profiles import Profile
from bayespop.reporting.results import Results
from bayespop.reporting.rounding import interval
from bayespop.reporting.summary import baseline_name, flags, headline_year, titled
from bayespop.reporting.tables import listed
from bayespop.results.statistics import left_out

_TECHNICAL = re.compile(
    r"\bphi\b|\bthe cap \S+ binds in none\b|^Of the variance|keep five-year groups"
)
_HOW = {
    "region": "The nation is forecast first, and each of its paths is divided among the regions. A "
    "region has more or fewer births, deaths and movers than the nation's rates would give it, as "
    "it has had lately, and its movers have the ages that they have had. These differences fade "
    "slowly, and new ones arise by chance. A small region's are learnt partly from the others.",
    "group": "Each group has its own births, deaths and migration, which differ from the whole "
    "population's as they have lately. How the differences go on is uncertain. "
    "People change group only where the data have transitions.",
    "country": "Each country is forecast from its own data, and the whole is their sum.",
    "hamilton-perry": "The whole is forecast first, and each of its paths is divided by the method "
    "of Hamilton and Perry: in each {one}, every cohort goes on growing or shrinking as the one "
    "before it did in the last five years. That division has no uncertainty of its own.",
}


@dataclass(frozen=True)
class About:
    title: str
    what_if: str
    """A sentence, or nothing."""
    flags: list[str]
    convergence: str
    in_short: str
    """The rates in the headline year."""
    judgement: list[str]
    outlook: list[str]
    units: str
    """How regions, groups or countries are forecast."""
    details: list[str]


def about(forecast: Results, whole: Profile, title: str | None) -> About:
    dataset, fit = forecast.dataset, forecast.fit
    attrs = dataset.attrs
    lines = re.split(r"\n| (?=Of the variance)", attrs["judgement"]) if attrs["judgement"] else []
    details = [describe(dataset), *filter(_TECHNICAL.search, lines)]
    if attrs["uncertainty"] != "scaled-error":
        used = {name: getattr(fit.model, name) for name in COMPONENTS if name in fit.trees}
        details[1:1] = fitted_spans(fit.trees) + bounds_in_force(used)
    joint = " of" if attrs.get("what_if") else ":"
    usual = f"{(fit.data.only or 'population').capitalize()} forecast{joint} {whole.place.name}"
    derived = [flag for one in forecast.derived.values() for flag in one.flags]
    found = [*flags(attrs), *left_out(forecast.summary()), *_of_the_arm(attrs["uncertainty"])]
    return About(
        titled(attrs, title or usual),
        _of_a_what_if(forecast),
        list(dict.fromkeys(found + derived)),
        _convergence(forecast),
        _in_short(whole, headline_year(dataset["year"].to_numpy())),
        [line for line in lines if not _TECHNICAL.search(line)],
        outlook(forecast),
        _of_units(forecast),
        details,
    )


def _of_the_arm(arm: str) -> list[str]:
    if arm == "plug-in":
        return [
            "PLUG-IN: these intervals treat estimated trends as known, so they tend to be too "
            "narrow."
        ]
    return [
        f"PART OF THE UNCERTAINTY: this is the arm '{arm}' of bayespop compare, and not the full "
        "forecast."
    ] * (arm not in ("posterior", "scaled-error"))


def _of_a_what_if(forecast: Results) -> str:
    if not (name := forecast.dataset.attrs.get("what_if")):
        return ""
    beside = (
        f"The headline figures of {baseline_name(forecast.dataset)} stand beside its own."
        if "baseline" in forecast.dataset
        else "It was not made from a stored run, so it has no baseline beside it."
    )
    return f'This is the what-if "{name}", which holds only under what is assumed here. {beside}'


def _convergence(forecast: Results) -> str:
    failed = [f"'{name}'" for name, one in forecast.derived.items() if not one.converged]
    if not forecast.fit.converged:
        return "The fit has NOT converged. Do not rely on these results."
    but = f" The fit of {listed(failed)} has NOT converged." if failed else ""
    if forecast.fit.diagnostics().empty:
        return f"Nothing was sampled: every parameter is a point estimate.{but}"
    return f"The fit has converged: independent runs of the sampler agree.{but}"


def _in_short(whole: Profile, year: int) -> str:
    medians = [
        f"{series.title[0].lower()}{series.title[1:].replace(', ', ' of ')} "
        f"{interval(series.bounds.loc[year].tolist(), series.decimals)[0]} {series.units}"
        for name, series in whole.series.items()
        if re.fullmatch(r"tfr|mean_age|net_migration|e\d+_(fe)?male", name)
    ]
    return f"The medians for {whole.place.name} in {year} are: {'; '.join(medians)}."


def _of_units(forecast: Results) -> str:
    if "region" not in forecast.dataset.dims:
        return ""
    one, several = unit_words(forecast.dataset)
    is_held = one != "country" and forecast.fit.model.regions.method == "hamilton-perry"
    return (
        f"{_HOW['hamilton-perry' if is_held else one].format(one=one)} In every path the {several} "
        "add up to the whole. Their medians and bounds do not."
    )
