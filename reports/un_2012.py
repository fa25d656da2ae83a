"""Forecasts from the UN's estimates of 2012, against the UN's own forecast from them.

    python reports/un_2012.py DATA WORK [--from-2000]

The priors are pooled from the same folders, which end in 2010. Writes un_2012.csv and un_2012.png
beside this script. With --from-2000 it starts ten years earlier, scores on the same folders and
writes nothing: that is the origin on which to choose the model's form.
"""

import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from studies import HERE, effort, folder_for, folders, kept, run_of, verdicts, write

import bayespop as bp
from bayespop.data.io.reading.text import read_toml
from bayespop.model.model_file import load_settings
from bayespop.model.settings import Settings
from bayespop.reporting.figures import BLUE, png, titled

ASKED = {
    "tfr": ("tfr", None),
    "e0_female": ("e0", "female"),
    "e0_male": ("e0", "male"),
    "population": ("population", None),
}


def forecast(folder: Path, model: Settings, last_year: int) -> pd.DataFrame:
    options = {"last_year": last_year, "to": last_year + 11, "draws": 1000}
    began = time.process_time()
    with run_of(folder, model, inference="laplace", **options) as result:
        took = effort(result, began)
        return figures(result, folder).assign(**took)


def figures(result: bp.Forecast, folder: Path) -> pd.DataFrame:
    """The mean of the second five years, and the population at their end."""
    data, end, rows = bp.load(folder), int(result.dataset["year"][-1]), []
    if end <= data.jump_off:
        with warnings.catch_warnings(action="ignore"):
            naive = bp.fit(data, "naive", progress=False).forecast(draws=1, progress=False)
    for name, (indicator, sex) in ASKED.items():
        years = [end] if name == "population" else list(range(end - 5, end))
        draws = result.draws(indicator, sex=sex, years=years).mean("year")
        low, median, high = np.quantile(draws, [0.1, 0.5, 0.9])
        row = {"indicator": name, "ours": median, "ours_lo80": low, "ours_hi80": high}
        if end <= data.jump_off:
            seen = naive.observed(indicator, sex=sex)
            row["outcome"] = float(seen[seen["year"].isin(years)].mean())
        rows.append(row)
    return pd.DataFrame(rows)


def scores(cases: pd.DataFrame, who: str) -> pd.DataFrame:
    people = cases["indicator"] == "population"
    error = (100 * np.log(cases[who] / cases["outcome"])).where(
        people, cases[who] - cases["outcome"]
    )
    inside = cases["outcome"].between(cases[f"{who}_lo80"], cases[f"{who}_hi80"])
    # The UN gave no interval of e0 where AIDS was modelled apart.
    inside = inside.astype(float).where(cases[f"{who}_lo80"].notna())
    table = pd.DataFrame({"error": error.abs(), "bias": error, "inside_80": inside})
    return table.groupby(cases["indicator"], sort=False).mean().add_prefix(f"{who}_")


def figure(cases: pd.DataFrame) -> bytes:
    page = titled("Change from 2005-2010: forecast against outcome", "", (12, 3.4))
    for axes, (name, own) in zip(
        page.subplots(1, 4), cases.groupby("indicator", sort=False), strict=True
    ):
        values = own[["outcome", "un", "ours"]]
        people = name == "population"
        change = (
            np.log(values.div(own["base"], axis=0)) if people else values.sub(own["base"], axis=0)
        )
        axes.axline((0, 0), slope=1, color="0.7", linewidth=0.8)
        axes.plot(change["outcome"], change["un"], "x", color="0.5", markersize=3, label="UN")
        axes.plot(
            change["outcome"], change["ours"], ".", color=BLUE, markersize=4, label="bayespop"
        )
        axes.set(title="ln " * people + name, xlabel="outcome")
    page.axes[0].legend(frameon=False)
    return png(page)


def study(data: Path, work: Path, model: str = "default", last_year: int = 2009) -> pd.DataFrame:
    """The `model` is laid over priors that are pooled up to the last year."""
    countries, work = folders(data, "world/wpp2012"), folder_for(work, model) / f"un-{last_year}"
    if not (priors := work / "pooled.toml").exists():
        print(bp.pool(countries, last_year=last_year, inference="laplace", out=priors))
    settings = load_settings(model, read_toml(priors))
    jobs = {name: partial(forecast, path, settings, last_year) for name, path in countries.items()}
    return kept(jobs, work).reset_index(drop=True)


def against_the_un(data: Path, cases: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The cases with their outcomes, and the scores."""
    outcomes = pd.read_csv(data / "world" / "wpp2012_outcomes.csv")
    cases = cases.merge(outcomes.rename(columns={"country": "name"}), validate="1:1")
    table = scores(cases, "ours").join(scores(cases, "un"))
    return cases, table.assign(ratio=table["ours_error"] / table["un_error"])


if __name__ == "__main__":
    data, work = map(Path, sys.argv[1:3])
    cases = study(data, work, last_year=1999 if "--from-2000" in sys.argv else 2009)
    passed = cases.groupby("name")["converged"].all()
    print(f"{passed.sum()} of {len(passed)} pass their check")
    if "--from-2000" in sys.argv:
        raise SystemExit(print(scores(cases, "ours")))
    cases, table = against_the_un(data, cases)
    overall = np.exp(np.log(table["ratio"]).mean())
    write(table, "un_2012")
    write(cases.groupby("name")[["converged", "seconds", "retries"]].first(), "un_2012_fits")
    (HERE / "un_2012.png").write_bytes(figure(cases))
    print(table.round(3).to_string(), f"Geometric mean of the ratios: {overall:.3f}", sep="\n")
    verdicts(
        {
            "errors no larger than the UN's": overall <= 1,
            "none above 1.15 of the UN's": table["ratio"].max() <= 1.15,
            "80% intervals hold 70-90%": table["ours_inside_80"].between(0.7, 0.9).all(),
        }
    )
