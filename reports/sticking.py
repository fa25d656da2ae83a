"""Which parameters stuck in the slow fits of release 0.2.0, and how they move in the default.

python reports/sticking.py DATA

Writes sticking.png beside this script.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from studies import HERE, national

import bayespop as bp
from bayespop.reporting.figures import png, titled

CLASSICAL = {"fertility": "random-walk", "mortality": "lee-carter", "migration": "ar1"}
SHOCKS = "migration", {"level_shock_sd": {}, "shock_sd": {}}
CASES = {
    "ISL": SHOCKS,
    "POL": SHOCKS,
    "HUN": SHOCKS,
    "NOR": ("mortality", {"F": {"sex": "male"}, "E": {"sex": "male"}}),
}
SHORT = {"sampler": {"tune": 150, "draws": 250, "retries": 0}}

if __name__ == "__main__":
    folders = national(Path(sys.argv[1]))
    page = titled("Short chains of NUTS, in four colours", "", (13, 6.5))
    columns = page.subplots(2, len(CASES), sharex="col", sharey="col").T
    for column, (country, (component, shown)) in zip(columns, CASES.items(), strict=True):
        others = {name: {"method": one} for name, one in CLASSICAL.items() if name != component}
        for axes, base in zip(column, ("pooled-0.2", "default"), strict=True):
            with warnings.catch_warnings(action="ignore"):
                fit = bp.fit(bp.load(folders[country]), SHORT | others | {"base": base})
            tree = fit.trees[component]
            x, y = (np.log(tree["posterior"][n].sel(at)).squeeze() for n, at in shown.items())
            axes.plot(x.T, y.T, ".", markersize=2)
            steps, ess = int(tree["sample_stats"]["n_steps"].sum()), fit.diagnostics()["ess_bulk"]
            axes.set_title(f"{country}, {base}: least ESS {ess.min():.0f}\nin {steps:,} gradients")
            axes.set(**{f"{n}label": f"ln {name}" for n, name in zip("xy", shown, strict=True)})
    (HERE / "sticking.png").write_bytes(png(page))
