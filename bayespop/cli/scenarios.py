"""`bayespop scenarios`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bayespop.cli import options


def scenarios(
    data: Annotated[
        Path | None,
        Argument(help="A data folder.  [default: the data of --run, or the simulated example]"),
    ] = None,
    model: Annotated[
        str | None, Option(metavar="NAME|FILE", help="With [assumptions].  [default: the run's]")
    ] = None,
    first_year: options.FirstYear = None,
    last_year: options.LastYear = None,
    to: options.To = None,
    run: Annotated[
        Path | None,
        Option(metavar="RUN", help="Give each range's chance by this run, and draw on its fans."),
    ] = None,
    groups: Annotated[
        Path | None, Option(metavar="FOLDER", help="Project by immigrant background.")
    ] = None,
    indicator: Annotated[
        str | None, Option(metavar="NAME", help="As in `query`.  [default: population]")
    ] = None,
    ages: options.Ages = None,
    sex: options.Sex = None,
    years: options.Years = None,
    per_ages: options.PerAges = None,
    by: Annotated[
        str | None, Option(metavar="KEYS", help="Rows by age, sex; or category, background, stay.")
    ] = None,
    inference: options.Inference = None,
    form: options.Format = "table",
    out: Annotated[
        Path | None,
        Option(metavar="FOLDER", help="For all results.  [default: RUN/scenarios, or none]"),
    ] = None,
    overwrite: options.Overwrite = False,
    quiet: options.Quiet = False,
) -> None:
    """Project the low, medium and high alternatives of a model file's assumptions."""
    import bayespop as bp
    from bayespop.cli.terminal import as_text, print_data, say, show_table, warn, warnings_shown

    if data and not run and (data / "run.json").is_file():
        data, run = None, data
    forecast = bp.open(run) if run else None
    if forecast:
        to = to or int(forecast.dataset["year"][-1])
    if model:
        if forecast:
            last_year = last_year or forecast.fit.model.window.last_year
        source = bp.load(data) if data else forecast.fit.data if forecast else bp.example()
        window = {"to": to, "first_year": first_year, "last_year": last_year}
        with warnings_shown():
            result = bp.scenarios(
                source, model, groups=groups, inference=inference, progress=not quiet, **window
            )
    elif forecast and not (data or first_year or last_year):
        result = forecast.fit.scenarios(to, groups=groups)
    else:
        raise bp.InputError("Give --model: a model file with [assumptions], or ssb2020 for Norway.")

    if years is None and form == "table" and not str(indicator).startswith("cohort"):
        both = (one.headline_years for one in (result, forecast or result))
        years = ",".join(map(str, min(both, key=max)))
    people, name = {"ages": ages, "sex": sex, "years": years}, indicator or "population"
    if forecast:
        table = result.chances(forecast, indicator, per_ages=per_ages, by=by, **people)
    elif by and {"category", "background", "stay"} & {key.strip() for key in by.split(",")}:
        if per_ages:
            raise bp.InputError("Groups take no --per-ages.")
        table = result.by_group(name, by=by, **people)
    else:
        table = result.query(name, per_ages=per_ages, by=by, **people)

    if folder := out or (run and run / "scenarios"):
        result.save(folder, forecast, overwrite=overwrite or not out)
    if form != "table":
        print_data(table, form)
    elif list(table)[:2] == ["scenario", "year"] and len(table.columns) == 3:
        say(f"{table.attrs['long_name']} ({table.attrs['units']})", "bold")
        text = as_text(table).set_index("year", append=True).iloc[:, 0].unstack(sort=False)
        show_table(text)
    else:
        show_table(as_text(table, by_row=bool(forecast)))
    if form == "table" and len(result.coefficients):
        show_table(as_text(result.coefficients))
    if folder:
        say(f"Written to {folder}.", stderr=True)
    warn(dict.fromkeys(result.flags + (forecast.flags if forecast else [])))
