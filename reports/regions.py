"""Regions and groups against Hamilton-Perry, with priors learnt without the set that is scored.

    python reports/regions.py DATA WORK

It takes each set's posterior from regional_priors.csv, and writes regions.csv beside this script.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from regional_priors import learnt
from regional_sets import COARSE, GROUPS, JUMP_OFFS, REGIONS, nation, units
from studies import HERE, verdicts, write

from bayespop.evaluation.backtest.regions import SCALINGS, SCORES, scores_by_region
from bayespop.model.model_file import load_settings
from bayespop.model.regions.hamilton_perry import in_groups

DRAWS = {"NOR": 150, **dict.fromkeys(GROUPS, 1000)}
THIRDS = ("smallest third", "middle third", "largest third")


def scored(data: Path, work: Path, name: str, jump_off: int) -> pd.DataFrame:
    """By model, scaling, lead and unit."""
    others = pd.read_csv(HERE / "regional_priors.csv")
    others = others[others["set"] != ("SWE" if name == COARSE else name)]
    ours = load_settings({"regions": learnt(others)}).regions.model_dump(exclude={"censuses"})
    given, whole, tables = units(data, name), nation(data, work, name, jump_off), []
    leads = [lead for lead in (5, 10, 15) if jump_off + lead <= given.jump_off]
    true = [in_groups(given.through(jump_off + n - 1).regions.last_population) for n in leads]
    for model, keys in {"ours": ours, "hamilton-perry": {"method": "hamilton-perry"}}.items():
        fit = whole.with_regions(given, model={"regions": keys}, progress=False)
        draws = DRAWS.get(name, 300) if model == "ours" else 5
        made = fit.forecast(jump_off + leads[-1], draws, progress=False).dataset
        size = made["regional_total"][0, 0].to_numpy()
        about = {"model": model, "converged": fit.converged, "size": size}
        about["third"] = np.take(THIRDS, size.argsort().argsort() * 3 // len(size))
        for lead, outcome in zip(leads, true, strict=True):
            paths = in_groups(np.asarray(made["regional_population"].variable[:, lead]))
            for scaling, one in zip(SCALINGS, scores_by_region(paths, outcome), strict=True):
                tables.append(
                    pd.DataFrame(one.T, columns=SCORES).assign(lead=lead, scaling=scaling, **about)
                )
    return pd.concat(tables).assign(set=name, jump_off=jump_off)


def all_scores(data: Path, work: Path) -> pd.DataFrame:
    (folder := work / "scores").mkdir(parents=True, exist_ok=True)
    cases = [
        (name, year) for name in sorted(JUMP_OFFS, key="NOR".__eq__) for year in JUMP_OFFS[name]
    ]
    for name, year in cases:
        if not (file := folder / f"{name} {year}.csv").exists():
            scored(data, work, name, year).to_csv(file, index=False)
    return pd.concat(pd.read_csv(folder / f"{name} {year}.csv") for name, year in cases)


def summarise(cases: pd.DataFrame) -> None:
    print("Not converged:", cases.query("not converged")[["set", "jump_off"]].drop_duplicates())
    thirds = cases.query("set == 'NOR'").assign(set=lambda rows: "NOR, " + rows["third"])
    table = (
        pd.concat([cases, thirds]).groupby(["model", "scaling", "set", "lead"])[list(SCORES)].mean()
    )
    write(table, "regions")
    ours, theirs = (table.loc[model, SCALINGS[1]] for model in ("ours", "hamilton-perry"))
    by_lead = (ours / theirs).filter(like="error")
    ratios, held = (one.groupby("set").mean() for one in (by_lead, ours.filter(like="coverage")))
    unscaled = table.loc["ours", SCALINGS[0]].filter(like="coverage").groupby("set").mean()
    shown = [theirs.filter(like="error").groupby("set").mean(), ratios, held, unscaled]
    print(
        pd.concat(shown, axis=1).round(2).to_string(),
        by_lead.loc[[COARSE, *GROUPS]].round(2),
        sep="\n",
    )
    six = ratios.loc[list(REGIONS)]
    print(six.mean().round(3))
    sets = held.drop([COARSE, *GROUPS])
    verdicts(
        {
            "six sets: at most 0.78 and 0.87": (six.mean() <= [0.78, 0.87]).all(),
            "no set above 1.0": six.max(axis=None) <= 1,
            "five-year groups, by age at each lead: at most 1.0": by_lead.loc[
                COARSE, "error_ages"
            ].max()
            <= 1,
            **{
                f"{name}: 80% intervals hold 72-88%": row.between(0.72, 0.88).all()
                for name, row in sets.iterrows()
            },
            "USA: at most 0.85": ratios.loc["USA"].max() <= 0.85,
            "MYS: at most 1.0": ratios.loc["MYS"].max() <= 1,
            **{
                f"{name}: 80% intervals by age hold 70-90%": 0.7
                <= held.loc[name, "coverage_80_ages"]
                <= 0.9
                for name in GROUPS
            },
        }
    )


if __name__ == "__main__":
    summarise(all_scores(*map(Path, sys.argv[1:3])))
