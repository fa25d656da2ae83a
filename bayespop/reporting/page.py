"""report.html: one page that needs no other file."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from matplotlib.figure import Figure

from bayespop.data.periods import population_day
from bayespop.errors import InputError
from bayespop.model.settings import COMPONENTS
from bayespop.reporting import age_plots, time_plots
from bayespop.reporting.assumptions import bounds_in_force, describe, fitted_spans
from bayespop.reporting.explorer import explorer_data, life_tables, tables_by_age
from bayespop.reporting.figures import svg_url
from bayespop.reporting.findings import chance_table, findings, findings_of_rates, plug_in_table
from bayespop.reporting.html import render
from bayespop.reporting.outlook import outlook, prior_tables, priors_from
from bayespop.reporting.regions import regions_data
from bayespop.reporting.results import Results
from bayespop.reporting.summary import convergence_table, flags, headline_table
from bayespop.results.alone import main_questions_of
from bayespop.results.question import ANNUITY_AGE
from bayespop.results.statistics import left_out

_PANEL = (5.0, 3.5)


def render_report(forecast: Results, title: str | None = None, geojson: Any = None) -> str:
    regions = regions_data(forecast, geojson)
    if forecast.fit.data.only:
        return render("report.html", **_contents(forecast, title))
    # pandas builds an index's table at its first use, and two threads that do so at once spoil it.
    for index in forecast.dataset.indexes.values():
        index.get_indexer(index[:1])
    # Drawing holds Python's lock and the explorer's arithmetic does not, so they go side by side.
    with ThreadPoolExecutor(1) as pool:
        explorer = pool.submit(explorer_data, forecast.dataset["population"])
        by_age, contents = pool.submit(tables_by_age, forecast), _contents(forecast, title)
        return render(
            "report.html",
            **contents,
            regions=regions,
            explorer=explorer.result(),
            by_age=by_age.result(),
        )


def _contents(forecast: Results, title: str | None) -> dict[str, Any]:
    dataset, fit, scenarios = forecast.dataset, forecast.fit, forecast.alternatives
    is_scaled = (arm := dataset.attrs["uncertainty"]) == "scaled-error"

    def panel(plot: Callable[..., Any], *arguments: Any, **options: Any) -> dict[str, str]:
        figure = Figure(figsize=_PANEL, layout="constrained")
        axes = plot(forecast, *arguments, ax=figure.subplots(), **options)
        about = f"{axes.get_title('left')}: {axes.get_ylabel()} by {axes.get_xlabel()}"
        return {"url": svg_url(figure), "about": about}

    only, compared = fit.data.only, ["population", "e0_female"]
    shown = ["population", "old_age_ratio", "tfr", "e0", "net_migration", "births", "deaths"]
    if only:
        questions = main_questions_of(dataset)
        compared = list(questions)[:2]
        shown = list(dict.fromkeys(one.indicator for one in questions.values()))
    fans = [
        panel(time_plots.fan, name, scenarios=scenarios, paths=0 if scenarios else 3)
        for name in shown
    ]
    try:
        if only == "mortality":
            age = max(ANNUITY_AGE, int(dataset["age"][0]))
            fans.append(panel(time_plots.fan, "cohort_life_expectancy", ages=age, paths=0))
        else:
            fans.append(panel(time_plots.cohort_fertility))
    except InputError:
        fans += [] if only else [panel(time_plots.fan, "mean_age")]
    components = [name for name in COMPONENTS if name in fit.trees]
    comparison: dict[str, Any]
    try:
        comparison = {
            "table": plug_in_table(forecast.against_plug_in),
            "paths": forecast.against_plug_in["paths"].iloc[0],
            "panels": [panel(time_plots.plug_in, name) for name in compared],
        }
    except InputError as error:
        comparison = {"error": str(error)}
    return {
        "title": title or f"{(only or 'population').capitalize()} forecast: {fit.data.label}",
        "flags": flags(dataset.attrs) + left_out(forecast.summary()),
        "plug_in": arm == "plug-in",
        "arm": arm if arm not in ("posterior", "scaled-error") else None,
        "has_r_hat": fit.diagnostics()["r_hat"].notna().any(),
        "day": population_day(dataset.attrs),
        "findings": (findings_of_rates if only else findings)(forecast),
        "only": only,
        "life_tables": life_tables(forecast) if only == "mortality" else [],
        "description": describe(dataset),
        "headlines": headline_table(forecast.summary(), dataset.attrs),
        "fans": fans,
        "widths": [] if only else [panel(age_plots.relative_width)],
        "assumptions": []
        if is_scaled
        else fitted_spans(fit.trees)
        + bounds_in_force({name: getattr(fit.model, name) for name in components}),
        "outlook": outlook(forecast) + dataset.attrs["judgement"].splitlines(),
        "priors": [] if is_scaled else prior_tables(fit),
        "priors_from": priors_from(fit.model),
        "chances": chance_table(scenarios.chances(forecast)) if scenarios else None,
        "is_scaled": is_scaled,
        "comparison": comparison,
        "converged": fit.converged,
        "convergence": convergence_table(fit.diagnostics()),
        "laplace": fit.model.laplace if fit.model.inference == "laplace" else None,
        "thresholds": fit.model.convergence,
        "curves": [panel(age_plots.age_curve, name) for name in components],
        "source": dataset.attrs["source"],
        "versions": dataset.attrs["versions"],
    }
