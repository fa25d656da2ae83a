"""The forecast of Keilman, Pham and Hetland (2001) made again, beside theirs and the outcome.

    python reports/keilman2001.py NORWAY_FOLDER RUN

Writes keilman2001.md and keilman2001.png beside this script. RUN is made if it is not there.
"""

import subprocess
import sys
from pathlib import Path
from string import Template

import numpy as np
import pandas as pd

import bayespop as bp
from bayespop.data.events import Window
from bayespop.demography.life_table import life_table
from bayespop.reporting.figures import BLUE, ORANGE, png, titled

HERE = Path(__file__)
OPTIONS = ["--model", "keilman2001", "--last-year", "1995", "--to", "2050"]
# Name: title, the arguments of `query`, the unit and the decimals.
INDICATORS = {
    "population": ("Population, millions", {"indicator": "population"}, 1e6, 2),
    "old_age_ratio": ("Ages 67+ to 20-66", {"indicator": "old_age_ratio"}, 1, 3),
    "tfr": ("Total fertility rate", {"indicator": "tfr"}, 1, 2),
    "e0_female": ("Women's e0, years", {"indicator": "e0", "sex": "female"}, 1, 1),
    "e0_male": ("Men's e0, years", {"indicator": "e0", "sex": "male"}, 1, 1),
    "net_migration": ("Net migration, thousands", {"indicator": "net_migration"}, 1e3, 1),
}
PAPER_INTERVALS = {
    ("population", 2025, 80): (4.3, 5.4),
    ("population", 2025, 95): (4.1, 5.7),
    ("population", 2050, 67): (3.9, 6.0),
    ("population", 2050, 80): (3.7, 6.4),
    ("population", 2050, 95): (3.2, 7.3),
    ("old_age_ratio", 2050, 95): (0.255, 0.540),
}
PAPER_MEDIANS = {"population": 4.8, "e0_female": 84.5, "e0_male": 80.0}
# Of the 95% intervals in 2050: with the coefficients drawn, and with them known.
PAPER_WIDTHS = {
    "population": (4.1, 3.9),
    "old_age_ratio": (0.285, 0.257),
    "e0_female": (12.2, 9.2),
    "e0_male": (11.1, 9.5),
}
CENSUS_YEARS = [1960, 1970]


def outcomes(data: bp.Data) -> dict[str, pd.Series]:
    window = Window(years=1000, first_year=1970)
    people = data.observations.population.sum("sex").sel(year=slice(1970, None)).to_pandas()
    births, deaths = data.observations.births(window, (15, 49)), data.observations.deaths(window)
    e0 = life_table(deaths.death_rates()).e0
    flows = data.tables["migration_totals"].set_index("year").loc[1970:]
    return {
        "population": people.sum(axis=1),
        "old_age_ratio": people.loc[:, 67:].sum(axis=1) / people.loc[:, 20:66].sum(axis=1),
        "tfr": pd.Series((births.count / births.exposure).sum(axis=1), births.years),
        "e0_female": pd.Series(e0[:, 0], deaths.years),
        "e0_male": pd.Series(e0[:, 1], deaths.years),
        "net_migration": flows["immigration"] - flows["emigration"],
    }


def shown(name: str, *values: float) -> str:
    return " to ".join(f"{value:.{INDICATORS[name][3]}f}" for value in values)


def markdown(heading: list[str], rows: list[list]) -> str:
    lines = [heading, ["---"] * len(heading), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def forecasts_table(ours: dict, observed: dict) -> str:
    rows = [
        [f"{INDICATORS[name][0]}, 2050, median", value, shown(name, ours[name]["median"][2050]), ""]
        for name, value in PAPER_MEDIANS.items()
    ]
    for (name, year, level), (low, high) in PAPER_INTERVALS.items():
        bounds, seen = ours[name].loc[year, [f"lower_{level}", f"upper_{level}"]], observed[name]
        outcome = f"{shown(name, seen.iloc[-1])} in {seen.index[-1]}" if year < 2050 else ""
        label = f"{INDICATORS[name][0]}, {year}, {level}%"
        rows.append([label, f"{low} to {high}", shown(name, *bounds), outcome])
    return markdown(["", "Paper", "bayespop", "What happened"], rows)


def widths_table(comparison: pd.DataFrame) -> str:
    width = comparison.query("year == 2050").set_index(["indicator", "arm"])["width"]
    pairs = [("posterior", "plug-in"), ("two-stage, phi drawn", "two-stage, phi known")]
    rows = []
    for name, (drawn, known) in PAPER_WIDTHS.items():
        title, _, unit, _ = INDICATORS[name]
        cells = [" / ".join(shown(name, width[name, arm] / unit) for arm in two) for two in pairs]
        rows.append([title, f"{drawn} / {known}", *cells])
    return markdown(["Parameters uncertain / known", "Paper", "bayespop", "Our two-stage"], rows)


def outcomes_table(ours: dict, observed: dict) -> str:
    rows = []
    for name, table in ours.items():
        # The population of 1996 is the jump-off, and no forecast.
        seen = observed[name].loc[table.index[table["lower_95"] < table["upper_95"]][0] :]
        table, year = table.loc[seen.index], seen.index[-1]
        cells = [shown(name, seen[year]), shown(name, table["median"][year])]
        for level in (80, 95):
            low, high = table[f"lower_{level}"], table[f"upper_{level}"]
            inside = seen.between(low, high)
            cells.append(f"{shown(name, low[year], high[year])} ({inside.sum()} of {len(inside)})")
        rows.append([f"{INDICATORS[name][0]}, {year}", *cells])
    return markdown(["", "Observed", "Median", "80% (years inside)", "95% (years inside)"], rows)


def parameters_table(fit: bp.Fit) -> str:
    phi, flows = fit.fertility["posterior"]["phi"], fit.migration["posterior"]
    ar = fit.mortality["posterior"]["e0_phi2"]
    rows = [
        ("phi, TFR", "0.67 (0.10)", phi[..., 0, 0]),
        ("phi, mean age", "0.89 (0.07)", phi[..., 1, 1]),
        ("phi, variance", "0.31 (0.13)", phi[..., 2, 2]),
        ("phi, TFR to variance", "0.09 (0.04)", phi[..., 2, 0]),
        ("ln e0, second lag, women", "0.09 (0.11)", ar.sel(sex="female")),
        ("ln e0, second lag, men", "0.05 (0.10)", ar.sel(sex="male")),
        ("Immigration, phi", "0.95 (0.04)", flows["phi"]),
        ("Immigration, theta", "0.30 (0.17)", flows["theta"]),
        ("Emigration, sd of shocks", "0.10", flows["shock_sd"].sel(series="emigration")),
    ]
    cells = [
        [name, paper, f"{x.mean().item():.2f} ({x.std().item():.2f})"] for name, paper, x in rows
    ]
    return markdown(["Estimate (standard error or sd)", "Paper", "bayespop"], cells)


def figure(ours: dict, observed: dict) -> bytes:
    heading = "Norway from 1996: median, 80% and 95% (blue), the paper's 95% (orange), observed"
    page = titled(heading, "", (11, 6))
    page.supxlabel("Data: Human Mortality and Fertility Databases, Statistics Norway", fontsize=8)
    for axes, (name, table) in zip(page.subplots(2, 3).flat, ours.items(), strict=True):
        for level in (80, 95):
            bounds = table[f"lower_{level}"], table[f"upper_{level}"]
            axes.fill_between(table.index, *bounds, color=BLUE, alpha=0.2, lw=0)
        axes.plot(table["median"], color=BLUE)
        axes.plot(observed[name], color="black")
        for (which, year, level), interval in PAPER_INTERVALS.items():
            if (which, level) == (name, 95):
                axes.plot([year, year], interval, color=ORANGE, marker="_")
        axes.set_title(INDICATORS[name][0], loc="left")
    return png(page)


def main(folder: Path, run: Path) -> None:
    if not run.exists():
        command = [sys.executable, "-m", "bayespop", "forecast", folder, "--out", run, *OPTIONS]
        subprocess.run(command, check=True)
    forecast, data = bp.open(run), bp.load(folder)
    if not (run / "compare").exists():
        forecast.compare(levels=95).save(run / "compare")
    ours = {
        name: forecast.query(**arguments).set_index("year") / unit
        for name, (_, arguments, unit, _) in INDICATORS.items()
    }
    observed = {name: series / INDICATORS[name][2] for name, series in outcomes(data).items()}

    fit, diagnostics = forecast.fit, forecast.fit.diagnostics()
    comparison = pd.read_csv(run / "compare" / "compare.csv").query("level == 95")
    emigration = np.log(fit.migration["observed_data"]["migrants"].to_pandas()["emigration"])
    smooth = emigration.mask(emigration.index.isin(CENSUS_YEARS)).interpolate()
    excess = observed["net_migration"].loc[1996:2023] - ours["net_migration"]["median"]
    mortality_alone = "indicator == 'population' and arm == 'mortality alone' and year == 2050"
    page = Template(HERE.with_suffix(".template").read_text()).substitute(
        verdict="converged" if fit.converged else "did NOT CONVERGE",
        r_hat=f"{diagnostics['r_hat'].max():.3f}",
        ess=f"{diagnostics['ess_bulk'].min():.0f}",
        divergences=diagnostics["divergences"].sum(),
        forecasts=forecasts_table(ours, observed),
        widths=widths_table(comparison),
        outcomes=outcomes_table(ours, observed),
        parameters=parameters_table(fit),
        mortality_share=f"{comparison.query(mortality_alone)['variance_share'].item():.0%}",
        smooth_sd=f"{smooth.diff().std():.2f}",
        excess_migrants=f"{excess.sum() / 1000:.2f}",
        excess_people=f"{observed['population'][2024] - ours['population']['median'][2024]:.2f}",
        judgement="\n".join(f"- {line}" for line in forecast.dataset.judgement.splitlines()),
    )
    HERE.with_suffix(".md").write_text(page)
    HERE.with_suffix(".png").write_bytes(figure(ours, observed))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
