"""Derived indicators against rates that are held, out of sample.

    python reports/derived.py DATA WORK [model|participation|labour_force|series|speed]

`model` learns models/rates/participation.toml. The studies learn it again from the years up to
each origin, and write derived_*.csv beside this script. WORK keeps their results, the priors of
the populations (pooled-YEAR.toml) and their fits (fits-YEAR/ISO), which are made where missing.
"""

import os
import subprocess
import sys
import time
import tomllib
import warnings
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from scipy.special import expit, logit
from simulated_rates import WORKING, simulate_paths, surveyed, tidy
from studies import HERE, areas, kept, verdicts, world, write

import bayespop as bp
from bayespop.data.rates import read_rates
from bayespop.evaluation.rate_pooling import pooled_rate_model
from bayespop.model.model_file import readable_toml
from bayespop.model.pooling.units import rounded

FIRST, LAST, LEADS, DRAWS = 1975, 2019, (5, 10, 15), 500
ORIGINS = (1995, 2000, 2005, 2010)
KEYS = {
    "kind": "share",
    "standard": {"convergence_ages": [25, 64], "cohort_ages": [30, 64], "cohort_lag": 5.0},
}
HEADING = f"""\
# Labour force participation rates, for `bayespop derive --model participation`.
# By reports/derived.py: our estimates from the OECD's rates of 31 countries in {FIRST}-{LAST}.
# docs/methods/rates.md explains the standard, of which a run uses no year after its own last.
# The keys that are not here are those of default.toml.
"""
CELL = ["sex", "age"]


def countries(data: Path) -> dict[str, Path]:
    return {p.name[:3]: p for p in sorted((data / "rates" / "participation").iterdir())}


def learnt(data: Path, last: int) -> str:
    populations = [read_rates(path) for path in countries(data).values()]
    keys = pooled_rate_model(populations, np.arange(FIRST, last + 1), KEYS)
    return HEADING + readable_toml(rounded(keys))


def model_of(data: Path, work: Path, origin: int) -> dict:
    if not (file := work / f"participation-{origin}.toml").exists():
        file.write_text(learnt(data, origin))
    return tomllib.loads(file.read_text())


def pool_up_to(data: Path, work: Path, year: int) -> None:
    """Before the jobs, as pooling starts a cluster, which a worker cannot."""
    if not (priors := work / f"pooled-{year}.toml").exists():
        bp.pool(world(data), areas=areas(data), last_year=year, out=priors, inference="laplace")


def fit_of(work: Path, folder: Path, origin: int, name: str, pooled: int) -> bp.Fit:
    """Of the population in `folder`, under priors that saw no year after `pooled`."""
    if not (place := work / f"fits-{origin}" / name).exists():
        priors, how = work / f"pooled-{pooled}.toml", {"inference": "laplace", "progress": False}
        bp.fit(bp.load(folder), priors, last_year=origin, **how).save(place)
    return bp.open_fit(place)


def scored(draws, observed: pd.Series) -> pd.DataFrame:
    """A row for each observed cell of `draws`."""
    low, median, high = (draws.quantile(p, "draw").to_series() for p in (0.1, 0.5, 0.9))
    table = pd.DataFrame({"low": low, "median": median, "high": high})
    return table.join(observed.rename("observed"), how="inner").dropna()


def damped_trend(rates: pd.DataFrame, origin: int, lead: int) -> pd.Series:
    """The logit's slope over ten years, damped by 0.85 a year."""
    past = logit(rates.loc[origin - 10 : origin].clip(0.004, 0.996))
    time = past * 0 + past.index.to_numpy()[:, None]
    time -= time.mean()
    slope = ((time * past).sum() / (time**2).sum()).fillna(0)
    return expit(past.loc[origin] + slope * (0.85 ** np.arange(1, lead + 1)).sum())


def participation_job(data: Path, work: Path, origin: int, model: str) -> pd.DataFrame:
    """The rates of a cell do not depend on the people, so Norway's stand in."""
    warnings.simplefilter("ignore")
    keys = model_of(data, work, origin) if model == "participation" else model
    years, tables = [origin + lead for lead in LEADS if origin + lead <= LAST], []
    people = bp.load(data / "countries" / "NOR")
    forecast = bp.fit(people, "naive", last_year=origin, progress=False).forecast(
        to=years[-1], draws=DRAWS, progress=False
    )
    for country, path in countries(data).items():
        given = pd.read_csv(path).set_index(["year", *CELL])["rate"]
        if origin not in given.index:
            continue
        began, wide = time.process_time(), given.unstack(CELL)
        forecast.derive(path, "work", keys, inference="laplace", overwrite=True, progress=False)
        table = scored(forecast.draws("work_rate", years=years, by="sex,age"), given)
        rivals = {
            "held": dict.fromkeys(years, wide.loc[origin]),
            "damped": {year: damped_trend(wide, origin, year - origin) for year in years},
        }
        table = table.assign(**{n: pd.concat(one, names=["year"]) for n, one in rivals.items()})
        about = {"converged": forecast.derived["work"].converged, "country": country}
        about |= {"seconds": time.process_time() - began}
        tables.append(table.dropna().reset_index().assign(**about))
    return pd.concat(tables).assign(origin=origin, model=model)


def errors(rows: pd.DataFrame) -> pd.Series:
    miss = rows[["median", "held", "damped"]].sub(rows["observed"], axis=0).abs().mean() * 100
    return pd.Series(
        {
            "cells": len(rows),
            "error_held": miss["held"],
            "error": miss["median"],
            "ratio": miss["median"] / miss["held"],
            "ratio_damped": miss["damped"] / miss["held"],
            "coverage_80": rows["observed"].between(rows["low"], rows["high"]).mean(),
        }
    )


def participation(data: Path, work: Path) -> None:
    jobs = {
        f"{model}-{origin}": partial(participation_job, data, work, origin, model)
        for model in ("participation", "default")
        for origin in ORIGINS
    }
    rows = kept(jobs, work / "participation", workers=1)
    rows = rows.assign(lead=rows["year"] - rows["origin"], all="all")
    parts = {
        by: rows.groupby(["model", by]).apply(errors).rename_axis(["model", "part"])
        for by in ("all", "lead", "origin", "sex", "age")
    }
    write(table := pd.concat(parts, names=["by"]), "derived_participation")
    fits = rows.drop_duplicates(["model", "origin", "country"])
    print(table.round(3).to_string())
    print(fits.groupby("model").agg({"converged": ["size", "sum"], "seconds": "median"}))
    ratio, coverage = table.loc["all", "participation", "all"][["ratio", "coverage_80"]]
    verdicts(
        {
            "an error of at most 0.90 of held rates": ratio <= 0.9,
            "the aim of 0.82": ratio <= 0.82,
            "80% intervals hold 73 to 87%": 0.73 <= coverage <= 0.87,
        }
    )


def beside_held(
    forecast: bp.Forecast, held: pd.DataFrame, observed: pd.Series, **by
) -> pd.DataFrame:
    """The indicator `derived`, and the population with the `held` rates as weights."""
    years = observed.index.unique("year")
    ours = forecast.draws("derived", years=years, **by)
    ages = forecast.derived["derived"].observed.in_group.any(axis=0).nonzero()[0]
    weights = held.rename(columns={"rate": "weight"})
    fixed = forecast.draws("population", years=years, ages=ages, weights=weights, **by)
    arms = {"derived": scored(ours, observed), "fixed weights": scored(fixed, observed)}
    return pd.concat(arms, names=["method"]).reset_index()


def totals(rates: pd.DataFrame, people, years: list[int]) -> pd.Series:
    """Observed rates times observed people, in those of the years that have them all."""
    found, table = {}, read_rates(rates)
    for year in (y for y in years if y in table.years and y in people["year"]):
        grouped = people.sel(year=year).to_numpy() @ table.in_group.T
        found[year] = (table.values[0, year - table.years[0]] * grouped).sum()
    return pd.Series(found, dtype=float).dropna().rename_axis("year")


def labour_force_job(data: Path, work: Path, origin: int) -> pd.DataFrame:
    warnings.simplefilter("ignore")
    years, tables = [origin + lead for lead in LEADS if origin + lead <= LAST], []
    for country, path in countries(data).items():
        rates, folder = pd.read_csv(path), data / "world" / "wpp2024" / country
        held = rates[rates["year"] == origin].drop(columns="year")
        if not folder.exists() or len(held) < 2 * rates["age"].nunique():
            continue
        observed = totals(rates, bp.load(folder).observations.population, years)
        if observed.empty:
            continue
        fit = fit_of(work, folder, origin, country, origin)
        forecast = fit.forecast(to=years[-1], draws=DRAWS, progress=False)
        forecast.derive(path, "derived", model_of(data, work, origin), progress=False)
        tables.append(beside_held(forecast, held, observed).assign(country=country))
    return pd.concat(tables).assign(origin=origin)


def summary(rows: pd.DataFrame) -> pd.Series:
    return pd.Series(
        {
            "cases": len(rows),
            "error_percent": 100 * (rows["median"] / rows["observed"] - 1).abs().mean(),
            "width_percent": 100 * ((rows["high"] - rows["low"]) / rows["median"]).mean(),
            "coverage_80": rows["observed"].between(rows["low"], rows["high"]).mean(),
        }
    )


def labour_force(data: Path, work: Path) -> None:
    jobs = {str(year): partial(labour_force_job, data, work, year) for year in (1995, 2005)}
    for year in jobs:
        pool_up_to(data, work, int(year))
    rows = kept(jobs, work / "labour_force", workers=1)
    print(rows.groupby("origin")["country"].nunique())
    rows = pd.concat([rows.assign(lead=rows["year"] - rows["origin"]), rows.assign(lead="all")])
    write(table := rows.groupby(["lead", "method"]).apply(summary), "derived_labour_force")
    print(table.round(2).to_string())


def households_job(data: Path, work: Path, origin: int) -> pd.DataFrame:
    """The splice of 2000 is marked where it is past, as `check` finds it."""
    warnings.simplefilter("ignore")
    rates, folder = pd.read_csv(data / "rates" / "headship_USA.csv"), data / "countries" / "USA"
    observed = totals(rates, bp.load(folder).observations.population, [origin + h for h in LEADS])
    fit = fit_of(work, folder, origin, "USA-national", ORIGINS[0])
    forecast = fit.forecast(to=origin + LEADS[-1], draws=DRAWS, progress=False)
    forecast.derive(rates, "derived", breaks=[2000] if origin >= 2000 else None, progress=False)
    held = rates[rates["year"] == origin].drop(columns="year")
    return beside_held(forecast, held, observed).assign(origin=origin, series="households")


def pupils_job(data: Path, work: Path, origin: int) -> pd.DataFrame:
    warnings.simplefilter("ignore")
    counts = pd.read_csv(data / "rates" / "pupils_NZL.csv.gz")
    years = [origin + lead for lead in LEADS if origin + lead <= counts["year"].max()]
    observed = counts[counts["year"].isin(years)].groupby(["year", "region"])["count"].sum()
    fit = fit_of(work, data / "regions" / "NZL", origin, "NZL-regions", ORIGINS[0])
    forecast = fit.forecast(to=years[-1], draws=DRAWS, progress=False)
    forecast.derive(counts, "derived", progress=False)
    held = forecast.observed("derived_rate", years=origin, by="region,sex,age")
    held = held.to_series().rename("rate").reset_index().drop(columns="year").fillna(0)
    parts = {
        "pupils by region": beside_held(forecast, held, observed, by="region"),
        "pupils": beside_held(forecast, held, observed.groupby("year").sum()),
    }
    return pd.concat(parts, names=["series"]).reset_index("series").assign(origin=origin)


def series(data: Path, work: Path) -> None:
    jobs = {f"USA-{year}": partial(households_job, data, work, year) for year in (1995, 2005)}
    jobs |= {f"NZL-{year}": partial(pupils_job, data, work, year) for year in (2006, 2011)}
    pool_up_to(data, work, ORIGINS[0])
    rows = kept(jobs, work / "series", workers=1)
    table = rows.groupby(["series", "origin", "method"]).apply(summary)
    write(table, "derived_series")
    print(table.round(2).to_string(), rows[rows["region"].isna()].round().to_string(), sep="\n")


def speed(data: Path, work: Path) -> None:
    """Of the whole command, in processor seconds. The regions' rates are simulated.

    It does not depend on the population's model, so quick ones make runs of the usual size.
    """
    how, rng, rows = {"report": False, "progress": False}, np.random.default_rng(1), {}
    runs = {
        "a nation": ("countries/NOR", "classical"),
        "21 regions": ("regions/SWE", "hamilton-perry"),
    }
    for name, (folder, quick) in runs.items():
        if not (run := work / f"speed-{quick}").exists():
            bp.write_run(data / folder, run, quick, **how).close()
        with bp.open(run) as forecast, TemporaryDirectory() as scratch:
            file, sizes = countries(data)[folder[-3:]], forecast.dataset.sizes
            if "region" in sizes:
                nation, parts = read_rates(file, 2016), {}
                for region in forecast.dataset["region"].to_numpy():
                    own = simulate_paths(rng, 25, WORKING, 0.01, 0.005, 0.005) + rng.normal(0, 0.15)
                    rates = surveyed(rng, logit(nation.values[0, -25:]) + own, 0.04)
                    parts[region] = tidy(rates, nation.years[-25:], WORKING)
                file = Path(scratch) / "rates.csv"
                pd.concat(parts, names=["region"]).reset_index("region").to_csv(file, index=False)
            command = [sys.executable, "-m", "bayespop", "derive", run, file, "--name", "workers"]
            command += ["--model", "participation", "--inference", "laplace", "--overwrite"]
            caches = {"BAYESPOP_CACHE": scratch, "NUMBA_CACHE_DIR": f"{scratch}/kernels"}
            for cache in ("empty", "filled"):
                began = sum(os.times()[2:4])
                subprocess.run(command, check=True, env=os.environ | caches)
                about = {"draws": sizes["draw"], "years": sizes["year"]}
                rows[name, cache] = about | {"seconds": sum(os.times()[2:4]) - began}
    write(table := pd.DataFrame(rows).T.rename_axis(["run", "cache"]), "derived_speed")
    print(table)
    slowest = table["seconds"].groupby("run").max()
    verdicts(
        {
            "a nation in under 15 seconds": slowest["a nation"] < 15,
            "21 regions in under a minute": slowest["21 regions"] < 60,
        }
    )


def model(data: Path, _: Path) -> None:
    (HERE.parent / "models" / "rates" / "participation.toml").write_text(learnt(data, LAST))


if __name__ == "__main__":
    data, work, *chosen = sys.argv[1:]
    Path(work).mkdir(parents=True, exist_ok=True)
    for step in (model, participation, labour_force, series, speed):
        if step.__name__ in (chosen or [step.__name__]):
            step(Path(data), Path(work))
