"""Every figure by which a model is judged, beside its target and that of release 0.2.0.

    python reports/scorecard.py DATA WORK [MODEL] [--quick] [--part NAME]...

MODEL is a model file or a name, by default the default. WORK keeps the fits, which serve until the
code or the model changes, and which backtest.py, un_2012.py and world.py share.

`--quick` takes a few minutes. It scores the origin 1995 alone and a dozen series to 2100, and so
spends none of the later origins: choose forms with it. Without it, the default's figures are
written to scorecard.csv beside this script, where those of the parts left out are kept.
"""

import argparse
from pathlib import Path

import backtest
import numpy as np
import pandas as pd
import un_2012
import world
from studies import HERE, national, write

import bayespop as bp
from bayespop.model.model_file import load_settings

RICH = ("NOR own", "SWE own", "RUS own", "KOR", "QAT", "BIH")
QUICK = (*RICH, "MEX", "SYR", "ZAF", "RWA", "MLI", "NGA")
TARGETS = {
    "national: CRPS over classical's": (0, 0.73),
    "national: the TFR's alone": (0, 0.90),
    "national: 80% intervals at 5-20 years": (0.76, 0.85),
    "national: the least covered band of ages": (0.74, 0.87),
    "national: the most covered band of ages": (0.74, 0.87),
    "national: 80% intervals at 25-35 years": (0.75, 1),
    "national: men's e0 there": (0.70, 1),
    "seven: CRPS over fixed-priors'": (0, 1.0),
    "seven: mean error of e0 at 20 years": (-0.5, 0.5),
    "un: errors over the UN's": (0, 0.96),
    "world: low TFRs with a ratio of 1.3-1.9": (0.9, 1),
    "world: other TFRs with a ratio of 1.5-2.5": (0.9, 1),
    "world: deepest fall of an e0 above 80": (0, 15),
    "world: its narrowest 80% interval": (3.5, 7),
    "world: its widest 80% interval": (3.5, 7),
    "world: fewest aged 20-66, over today's": (0.01, np.inf),
    "world: highest path over the median": (0, 8),
    "world: lowest 1% quantile, over today's": (0.1, np.inf),
    "world: most of phi's draws on its edge": (0, 0.08),
    "world: fits that pass their check": (1, 1),
}
"""A figure of the part that its name begins with, and the ends between which it must lie."""


def _scores(study: bp.Backtest, model: str, **options) -> pd.DataFrame:
    table = study.table(**options)
    rows = table[(table["model"] == load_settings(model).name)].drop_duplicates("indicator")
    return rows.set_index("indicator")


def national_series(data: Path, work: Path, model: str, quick: bool) -> list[float]:
    """The long leads include the UN's six countries by single ages."""
    origins, scored = (
        ((1995,), national(data)) if quick else (backtest.ORIGINS, backtest.all_scored(data))
    )
    study = backtest.study(data, work, [model, "classical"], origins, scored)
    own = bp.Backtest(study.dataset.sel(data=list(national(data))))
    near, far = _scores(own, model), _scores(study, model, leads=backtest.FAR)
    print(near[["crps", "crps_ratio", "error", "coverage_80"]].round(4), end="\n\n")
    bands = own.by_age().query("measure == 'population' and ages != 'all' and model != 'classical'")
    return [
        *near.loc[["overall", "tfr"], "crps_ratio"],
        near.loc["overall", "coverage_80"],
        *bands["coverage_80"].agg(["min", "max"]),
        *far["coverage_80"].reindex(["overall", "e0_male"]),
    ]


def seven_countries(data: Path, work: Path, model: str, quick: bool) -> list[float]:
    study = backtest.seven(data, work, model, (1995,) if quick else backtest.ORIGINS)
    e0 = study.dataset.sel(indicator=["e0_female", "e0_male"], lead=20, uncertainty="posterior")
    error = (e0["median"] - e0["observed"]).sel(model=load_settings(model).name)
    return [_scores(study, model).loc["overall", "crps_ratio"], float(error.mean())]


def the_un(data: Path, work: Path, model: str, quick: bool) -> list[float]:
    if quick:
        return [np.nan]
    table = un_2012.against_the_un(data, un_2012.study(data, work, model))[1]
    return [np.exp(np.log(table["ratio"]).mean())]


def to_2100(data: Path, work: Path, model: str, quick: bool) -> list[float]:
    table = world.by_series(world.study(data, work, model, QUICK if quick else ()))
    low, long_lived = table["first_tfr"] < 2.1, table[table["first_e0"] > 80]
    return [
        table.loc[low, "tfr_ends_ratio"].between(1.3, 1.9).mean(),
        table.loc[~low, "tfr_ends_ratio"].between(1.5, 2.5).mean(),
        long_lived["e0_fall"].max(),
        *long_lived["e0_width"].agg(["min", "max"]),
        table["least_working"].min(),
        table["highest_over_median"].max(),
        table["lowest_percent"].min(),
        table["phi_on_edge"].max(),
        table["converged"].mean(),
    ]


PARTS = {"national": national_series, "seven": seven_countries, "un": the_un, "world": to_2100}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("work", type=Path)
    parser.add_argument("model", nargs="?", default="default")
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--part", action="append", choices=PARTS)
    given, found = parser.parse_args(), {}
    for part in given.part or PARTS:
        figures = PARTS[part](given.data, given.work, given.model, given.quick)
        found |= zip([name for name in TARGETS if name.startswith(part)], figures, strict=True)
    card = pd.DataFrame(TARGETS, index=["from", "to"]).T.loc[list(found)].rename_axis("figure")
    released = pd.read_csv(HERE / "scorecard-0.2.csv", index_col="figure")
    card = card.assign(released=released["quick" if given.quick else "whole"], now=found)
    card = card.assign(met=card["now"].between(card["from"], card["to"])).dropna(subset="now")
    print(card.round(3).to_string())
    if given.model == "default" and not given.quick:
        if (file := HERE / "scorecard.csv").exists():
            card = card.combine_first(pd.read_csv(file, index_col="figure"))[card.columns]
        write(card.loc[[name for name in TARGETS if name in card.index]], "scorecard")
