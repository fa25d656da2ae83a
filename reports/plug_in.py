"""What plug-in hides in a long series, a short one and a poor country.

    python reports/plug_in.py DATA WORK

Writes plug_in.csv and plug_in.png beside this script: the widths of the 80% intervals 50 years
ahead, over the full posterior's.
"""

import sys
from functools import partial
from pathlib import Path

import pandas as pd
from studies import HERE, folder_for, kept, run_of, write

from bayespop.reporting.figures import BLUE, ORANGE, RED, png, titled

CASES = {
    "Norway, 40 years": ("countries/NOR", None),
    "Norway, 10 years": ("countries/NOR", 2014),
    "Mali, 8 periods": ("world/wpp2024/MLI", None),
}
ARMS = {"phi known": ORANGE, "phi uncertain": BLUE, "plug-in": RED}
INDICATORS = ["population", "old_age_ratio", "tfr", "e0_female", "e0_male", "net_migration"]


def widths(folder: Path, first_year: int | None) -> pd.DataFrame:
    with run_of(folder, inference="laplace", first_year=first_year, draws=4000) as run:
        runs = {arm: run.fit.forecast(uncertainty=arm, draws=4000, progress=False) for arm in ARMS}
        each = {}
        for arm, one in (runs | {"posterior": run}).items():
            table = one.summary().set_index(["indicator", "year"])
            each[arm] = table["upper_80"] - table["lower_80"]
    ratios = pd.DataFrame({arm: each[arm] / each["posterior"] for arm in ARMS})
    return ratios.loc[INDICATORS].reset_index()


def figure(ratios: pd.DataFrame) -> bytes:
    page = titled("The 80% interval's width, over the full posterior's", "", (11, 5.5))
    rows = page.subplots(2, len(CASES), sharex=True, sharey=True)
    for row, indicator in zip(rows, ("population", "tfr"), strict=True):
        for axes, case in zip(row, CASES, strict=True):
            own = ratios[(ratios["name"] == case) & (ratios["indicator"] == indicator)][1:]
            for arm, colour in ARMS.items():
                axes.plot(own["year"], own[arm], color=colour, label=arm)
            axes.axhline(1, color="0.6", linewidth=0.8)
            axes.set_title(f"{case}: {indicator}", fontsize=10)
    rows[0, 0].legend(frameon=False)
    return png(page)


if __name__ == "__main__":
    data, work = map(Path, sys.argv[1:])
    jobs = {name: partial(widths, data / folder, first) for name, (folder, first) in CASES.items()}
    ratios = kept(jobs, folder_for(work, "default") / "plug-in")
    last = ratios.groupby(["name", "indicator"], sort=False)[list(ARMS)].last()
    write(
        table := last.rename_axis(columns="arm").stack().unstack("indicator")[INDICATORS], "plug_in"
    )
    (HERE / "plug_in.png").write_bytes(figure(ratios))
    print(table.round(2).to_string())
