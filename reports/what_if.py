"""Judgement on real data: whether it is met, what it does, and what it costs.

    python reports/what_if.py DATA WORK [exact|norway|sweden ...]

Writes what_if_PART.csv and what_if_PART.png beside this script. The runs are kept in WORK.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import scipy
from studies import HERE, verdicts, write

import bayespop as bp
from bayespop.reporting.figures import png, titled

QUANTILES = {"lower_80": 0.1, "median": 0.5, "upper_80": 0.9}
BELIEFS = [
    ("fertility", "tfr", 2050, (1.5, 1.7, 1.95)),
    ("mortality", "e0_male", 2040, (84.0, 85.5, 86.5)),
    ("mortality", "e65_female", 2050, (24.0, 25.0, 26.5)),
    ("migration", "net_migration", 2040, (0, 15_000, 30_000)),
]
PATHS = {
    "a path of the TFR": {"fertility": {"paths": {"tfr": {2030: 1.4, 2074: 1.4}}}},
    "a path of net migration": {"migration": {"paths": {"net_migration": {2030: 0, 2074: 0}}}},
    "paths of both sexes' e0": {
        "mortality": {"paths": {"e0_female": {2030: 86, 2050: 86}, "e0_male": {2030: 83, 2050: 83}}}
    },
}
COUNTY = "Gotland"


def stored(folder: Path, run: Path, **options) -> Path:
    if not run.exists():
        bp.write_run(folder, run, inference="laplace", report=False, **options).close()
    return run


def what_if(run: Path, model: dict) -> tuple[bp.Forecast, float]:
    """As `bayespop forecast RUN --model FILE --no-report` makes it, and its processor seconds."""
    began, out = time.process_time(), run.with_name(f"{run.name}-what-if")
    made = bp.write_run(run, out, model, report=False, overwrite=True, progress=False)
    return made, time.process_time() - began


def draws_of(forecast: bp.Forecast, key: str, **options):
    name, _, sex = key.partition("_") if key.endswith("male") else (key, "", None)
    return forecast.draws(name, sex=sex, **options).squeeze()


def show(axes, draws, title: str) -> None:
    axes.plot(draws["year"], draws[:8].T, linewidth=0.5)
    axes.plot(draws["year"], np.quantile(draws, [0.1, 0.5, 0.9], axis=0).T, "k", linewidth=1)
    axes.set_title(title, fontsize=10)


def exact(data: Path, work: Path) -> dict:
    """Norway's log TFR as a Gaussian random walk, whose conditional moments are known."""
    model = {"base": "classical", "fertility": {"bounds": {"tfr": [0, 99]}}}
    fit = bp.fit(bp.load(data / "countries" / "NOR").alone("fertility"), model, progress=False)
    posterior, count, sd = fit.fertility["posterior"], 10_000, 0.06
    last, variance = posterior["year"][-1].item(), posterior["innovation_cov"][0, 0, 0, 0].item()
    years, mean = np.arange(2025, 2065), posterior["path"][0, 0, -1, 0].item()
    covariance, at = variance * (np.minimum.outer(years, years) - last), 2050 - years[0]
    ends = 1.7 * np.exp(scipy.special.ndtri([0.1, 0.9]) * sd)
    belief, rows = {"lower_80": ends[0], "upper_80": ends[1]}, {}
    for name, (keys, noise, spread) in {
        "a fixed value": ({"paths": {"tfr": {2050: 1.7}}}, 0, 0),
        "a belief": ({"targets": {"tfr": {2050: belief}}}, 0, sd),
        "evidence": ({"targets": {"tfr": {2050: belief | {"evidence": True}}}}, sd, 0),
    }.items():
        gain = covariance[at] / (covariance[at, at] + noise**2)
        after = covariance - np.outer(gain, covariance[at]) + spread**2 * np.outer(gain, gain)
        made = fit.forecast(2064, count, model={"fertility": keys}, progress=False)
        draws = np.log(made.draws("tfr", years="2025+").to_numpy())
        true, free = mean + gain * (np.log(1.7) - mean), after.diagonal() > 1e-12
        sds = after.diagonal()[free] ** 0.5
        off = (np.cov(draws.T) - after)[free][:, free] / np.outer(sds, sds)
        rows[name] = {
            "mean_error": np.abs((draws.mean(axis=0) - true)[free] / sds).max(),
            "covariance_error": np.abs(off).max(),
        }
    write(table := pd.DataFrame(rows).T.rename_axis("judgement"), "what_if_exact")
    # A mean's Monte Carlo error is 1 / sqrt(n) sds, and a variance's at most sqrt(2) times that.
    within = table / [1, 2**0.5] * count**0.5 < 4
    return {"the linear Gaussian case is exact, within 4 Monte Carlo errors": within.all(axis=None)}


def norway(data: Path, work: Path) -> dict:
    run = stored(data / "countries" / "NOR", work / "norway", draws=2000)
    un = pd.read_csv(data / "world" / "wpp2024_projections.csv.gz")
    un = un.query("country == 'NOR' and indicator == 'population_1jan'")[["year", "value"]]
    beliefs: dict = {}
    for component, key, year, values in BELIEFS:
        targets = beliefs.setdefault(component, {"targets": {}})["targets"]
        targets[key] = {year: dict(zip(QUANTILES, values, strict=True))}
    models = {"forecasting again": {}, "a belief of the TFR": {"fertility": beliefs["fertility"]}}
    models |= {"four beliefs": beliefs, **PATHS, "the UN's totals": {"align": {"population": un}}}

    bp.open_fit(run).forecast(draws=20, model=beliefs, progress=False)  # loads the compiled code
    page = titled("Norway: eight paths, the median and the 80% interval", "", (13, 12))
    panels, rows, seconds = page.subplots(len(models), 4, sharex=True, sharey="col"), [], {}
    for (name, model), axes in zip(models.items(), panels, strict=True):
        made, seconds[name] = what_if(run, model)
        for one, key in zip(axes, ("tfr", "e0_male", "net_migration", "population"), strict=True):
            show(one, draws_of(made, key), f"{name}: {key}")
        rows.append((name, "seconds", seconds[name]))
        for what, minus in {"population": None, "effect": run}.items():
            answer = made.query("population", years=2050, minus=minus).iloc[0]
            rows += [(name, f"{what} in 2050, {end}", answer[end]) for end in QUANTILES]
        for _, key, year, values in BELIEFS if model is beliefs else ():
            draws = draws_of(made, key, years=year)
            for (end, p), value in zip(QUANTILES.items(), values, strict=True):
                rows.append((name, f"{key} in {year}, {end}", np.quantile(draws, p)))
                error = ((draws < value).mean().item() - p) / (p * (1 - p) / len(draws)) ** 0.5
                rows.append((name, "Monte Carlo errors", abs(error)))
        if "align" in model:
            found = made.query("population", years="2025+").merge(un)
            off = (found["median"] - found["value"]).abs() / (found["upper_80"] - found["lower_80"])
            rows.append((name, "farthest median, in widths of the 80% interval", off.max()))
            print(made.dataset.attrs["judgement"])
        made.close()
    table = pd.DataFrame(rows, columns=["what_if", "figure", "value"])
    table = table.groupby(["what_if", "figure"], sort=False).max()
    write(table, "what_if_norway")
    (HERE / "what_if_norway.png").write_bytes(png(page))
    again = seconds.pop("forecasting again")
    met = table["value"]["four beliefs", "Monte Carlo errors"] < 1
    return {"stated quantiles are met within Monte Carlo error": met} | {
        f"{name} takes no longer than forecasting again": s <= again for name, s in seconds.items()
    }


def sweden(data: Path, work: Path) -> dict:
    run = stored(data / "regions" / "SWE", work / "sweden", draws=200, to=2040)
    estate, main = {"region": COUNTY, "years": "2017-2021", "people": 1000}, bp.open(run)

    def is_same(made: bp.Forecast, names) -> bool:
        return all(made.dataset[name].equals(main.dataset[name]) for name in names)

    nobody, without = what_if(run, {"developments": [estate | {"people": 0}]})
    unchanged = is_same(nobody, main.dataset.data_vars)
    nobody.close()
    made, seconds = what_if(run, {"developments": [estate]})
    more = {
        "people": made.draws("population", region=COUNTY, minus=main),
        "births": made.draws("births", region=COUNTY, minus=main),
        "born after 2021": made.draws("population", region=COUNTY, cohorts="2022+", minus=main),
    }
    page = titled(f"What 1,000 people a year in 2017-2021 add to {COUNTY}", "", (11, 3.5))
    for axes, (name, draws) in zip(page.subplots(1, 3), more.items(), strict=True):
        show(axes, draws, name)
    (HERE / "what_if_sweden.png").write_bytes(png(page))
    rows = {
        (name, year): np.quantile(draws.sel(year=year), list(QUANTILES.values()))
        for name, draws in more.items()
        for year in (2022, 2030, 2040)
        if year in draws["year"]
    }
    table = pd.DataFrame(rows, index=list(QUANTILES)).T.rename_axis(["more", "year"])
    write(table, "what_if_sweden")
    print(f"{seconds:.1f} seconds, and {without:.1f} with a development of nobody")
    people, national = made.dataset["regional_population"], made.dataset["population"]
    added = table["median"]
    return {
        "a development of nobody changes no number": unchanged,
        "5,000 people add that many, within a tenth": abs(added["people", 2022] - 5000) < 500,
        "and then their children": added["born after 2021", 2040] > 0,
        "the nation is unchanged": is_same(made, ("population", "births", "deaths")),
        "the regions sum to it": np.allclose(people.sum("region"), national, 1e-5, 1e-2),
        "no count is negative": people.min().item() >= 0,
    }


if __name__ == "__main__":
    parts = {part.__name__: part for part in (exact, norway, sweden)}
    (work := Path(sys.argv[2])).mkdir(parents=True, exist_ok=True)
    with warnings.catch_warnings(action="ignore"):
        for part in sys.argv[3:] or parts:
            verdicts(parts[part](Path(sys.argv[1]), work))
