"""report.html: one page that needs no other file."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from typing import Any

from matplotlib.figure import Figure

from bayespop.data.periods import population_day
from bayespop.errors import InputError
from bayespop.model.settings import COMPONENTS
from bayespop.reporting import age_plots, time_plots
from bayespop.reporting.about import about
from bayespop.reporting.ages import Ages, ages_of
from bayespop.reporting.explorer import (
    ages_data,
    chart_years,
    detail_for,
    series_data,
    tables_by_age,
)
from bayespop.reporting.figures import svg_url
from bayespop.reporting.findings import findings, of_derived, of_units
from bayespop.reporting.html import render
from bayespop.reporting.outlook import prior_tables, priors_from
from bayespop.reporting.places import Place, places_of, unit_words, whole_of
from bayespop.reporting.profiles import Profile, populations_of, profiles_of
from bayespop.reporting.regions import outlines_of, overview
from bayespop.reporting.results import Results, remembering
from bayespop.reporting.style import keep_in_legend
from bayespop.reporting.summary import HEADLINES, headline_year, note, table_years
from bayespop.reporting.tables import (
    chance_table,
    listed,
    plug_in_table,
    sampling_table,
    series_table,
)
from bayespop.results.alone import main_questions_of
from bayespop.results.question import ANNUITY_AGE

_PANEL = (5.0, 3.5)
_CHARTED = ("population", "old_age_ratio", "tfr", "e0", "net_migration", "births", "deaths")


def render_report(
    forecast: Results, title: str | None = None, geojson: Any = None, place: Place | None = None
) -> str:
    """With a `place`, the page opens on that, and has no others to choose but the whole."""
    forecast = remembering(forecast)
    dataset, whole = forecast.dataset, whole_of(forecast)
    years, everywhere = dataset["year"].to_numpy(), places_of(dataset)
    outlines = outlines_of(everywhere, geojson)
    # pandas builds an index's table at its first use, and two threads that do so at once spoil it.
    for index in dataset.indexes.values():
        index.get_indexer(index[:1])

    def ages(places: Sequence[Place]) -> Ages | None:
        has_people = places and not forecast.fit.data.only
        return ages_of(dataset, places, detail_for(years, places)) if has_people else None

    parts = [place] if place else everywhere
    # Drawing holds Python's lock and the ages' arithmetic does not, so they go side by side.
    with ThreadPoolExecutor(1) as pool:
        waiting = pool.map(ages, ([whole], parts))
        contents = _of_the_fit(forecast, whole.name) | _charts(forecast)
        own_ages, parts_ages = waiting
    (own,) = profiles_of(forecast, [whole], own_ages)
    profiles = profiles_of(forecast, parts, parts_ages, chart_years(years, parts)) if parts else []
    rows = profiles
    if place:
        rows = populations_of(forecast, everywhere, chart_years(years, everywhere))
    table_at = list(dict.fromkeys([headline_year(years), int(years[-1])]))
    shown = _shown(forecast, own)
    return render(
        "report.html",
        **contents,
        **vars(told := about(forecast, own, title)),
        **shown,
        findings=findings(own, dataset),
        unit_findings=of_units(rows, dataset),
        words=unit_words(dataset),
        data={
            "title": told.title,
            "note": note(dataset.attrs),
            "day": population_day(dataset.attrs),
            "year": headline_year(years),
            "firstYear": int(years[0]),
            "tableYears": table_years(years),
            "opensOn": place.key if place else "",
            "words": unit_words(dataset),
            "captions": shown["captions"],
            "measures": {
                name: {key: getattr(one, key) for key in ("title", "units", "decimals", "note")}
                for name, one in own.series.items()
            },
            "places": _places(forecast, [own], own_ages) + _places(forecast, profiles, parts_ages),
            "overview": overview(rows, table_at, outlines),
        },
        table_at=table_at,
        attrs=dataset.attrs,
    )


def _places(forecast: Results, profiles: Sequence[Profile], ages: Ages | None) -> list[dict]:
    """What the script shows of each. The whole's findings and charts are in the page itself."""
    if not profiles:
        return []
    dataset, found = forecast.dataset, []
    year = headline_year(dataset["year"].to_numpy())
    by_age = tables_by_age(forecast, [one.place for one in profiles])
    for i, one in enumerate(profiles):
        found.append(
            {"key": one.place.key, "name": one.place.name, "kind": one.place.kind}
            | {"ages": ages and ages_data(ages, i), "byAge": by_age[i]}
        )
        if one.place.kind != "whole":
            found[-1] |= {
                "findings": asdict(findings(one, dataset)),
                "derived": {name: of_derived(one, name, year) for name in forecast.derived},
                "series": {
                    name: series_data(series)
                    for name, series in one.series.items()
                    if name not in ("children", "oldest")
                },
            }
    return found


def _shown(forecast: Results, whole: Profile) -> dict[str, Any]:
    """The tables of the headline and the derived indicators. A caption's place is left open."""
    dataset, only = forecast.dataset, forecast.fit.data.only
    years = table_years(every := dataset["year"].to_numpy())
    when = f"{listed(years)}, {'women' if only == 'fertility' else 'both sexes unless named'}"
    captions = {}

    def table(key: str, title: str, names: Sequence[str]) -> Any:
        captions[key] = [f"{title}: ", f", {when}. Median and 80% interval."]
        return series_table(whole, names, years, key, whole.place.name.join(captions[key]))

    names = list(whole.series if only else HEADLINES)
    return {
        "headline_names": names,
        "headlines": table("headlines", "Headline figures", names),
        "derived": [
            {
                "name": name,
                "key": f"derived-{i}",
                "title": one.title,
                "sentences": one.sentences,
                "names": (own := [name, f"{name}_rate"]),
                "findings": of_derived(whole, name, headline_year(every)),
                "table": table(f"derived-{i}", one.title, own),
                "panels": [_panel(forecast, time_plots.fan, key, legend=False) for key in own],
            }
            for i, (name, one) in enumerate(forecast.derived.items(), start=1)
        ],
        "captions": captions,
    }


def _panel(
    forecast: Results,
    plot: Callable[..., Any],
    *arguments: Any,
    legend: bool = True,
    **options: Any,
) -> dict:
    """Its margins are fixed, as finding them takes as long as drawing."""
    figure = Figure(figsize=_PANEL)
    figure.subplots_adjust(left=0.15, right=0.96, bottom=0.135)
    axes = plot(forecast, *arguments, ax=figure.subplots(), **options)
    heading = axes.get_title("left")
    figure.subplots_adjust(top=0.88 - 0.055 * heading.count("\n"))
    if not legend:
        keep_in_legend(axes, ("women", "men"))
    return {
        "url": svg_url(figure),
        "about": f"{heading}: {axes.get_ylabel()} by {axes.get_xlabel()}",
    }


def _charts(forecast: Results) -> dict[str, Any]:
    dataset, only, scenarios = forecast.dataset, forecast.fit.data.only, forecast.alternatives
    shown = [one.indicator for one in main_questions_of(dataset).values()] if only else _CHARTED
    paths = 0 if scenarios or "baseline" in dataset else 3
    fans = [
        _panel(forecast, time_plots.fan, name, scenarios=scenarios, paths=paths, legend=not i)
        for i, name in enumerate(dict.fromkeys(shown))
    ]
    try:
        if only == "mortality":
            age = max(ANNUITY_AGE, int(dataset["age"][0]))
            fans += [_panel(forecast, time_plots.fan, "cohort_life_expectancy", ages=age, paths=0)]
        else:
            fans += [_panel(forecast, time_plots.cohort_fertility)]
    except InputError:
        fans += [] if only else [_panel(forecast, time_plots.fan, "mean_age")]
    year, place = headline_year(dataset["year"].to_numpy()), forecast.fit.data.label
    return {
        "only": only,
        "fans": fans,
        "has_paths": bool(paths),
        "has_baseline": "baseline" in dataset,
        "widths": [] if only else [_panel(forecast, age_plots.relative_width)],
        "chances": chance_table(scenarios.chances(forecast), year, place) if scenarios else None,
    }


def _of_the_fit(forecast: Results, place: str) -> dict[str, Any]:
    dataset, fit = forecast.dataset, forecast.fit
    year = headline_year(dataset["year"].to_numpy())
    has_posterior = bool(fit.trees) and dataset.attrs["uncertainty"] != "scaled-error"
    compared = (
        list(main_questions_of(dataset))[:2] if fit.data.only else ["population", "e0_female"]
    )
    comparison: dict[str, Any] = {}
    try:
        if has_posterior:
            comparison = {
                "table": plug_in_table(forecast.against_plug_in, year, place),
                "paths": forecast.against_plug_in["paths"].iloc[0],
                "panels": [_panel(forecast, time_plots.plug_in, name) for name in compared],
            }
    except InputError as error:
        comparison = {"error": str(error)}
    diagnostics, components = fit.diagnostics(), [one for one in COMPONENTS if one in fit.trees]
    return {
        "priors": prior_tables(fit) if has_posterior else [],
        "priors_from": priors_from(fit.model),
        "comparison": comparison,
        "converged": fit.converged,
        "sampling": None if diagnostics.empty else sampling_table(diagnostics, place),
        "has_r_hat": diagnostics["r_hat"].notna().any(),
        "laplace": fit.model.laplace if (diagnostics["inference"] == "laplace").any() else None,
        "thresholds": fit.model.convergence,
        "curves": [_panel(forecast, age_plots.age_curve, name) for name in components],
    }
