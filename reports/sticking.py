"""The parameters that stick in slow fits: before and after a remedy, and where there is none.

    python reports/sticking.py DATA

Writes sticking.png beside this script. Earlier models are sampled in today's coordinates.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from studies import HERE, world

import bayespop as bp
from bayespop.reporting.figures import png, titled

CLASSICAL = {"fertility": "random-walk", "mortality": "lee-carter", "migration": "ar1"}
MODELS = {
    "default": {},
    "pooled-0.2": {"base": "pooled-0.2"},
    "spells as the periods": {"mortality": {"coupling": {"centred_spells": False}}},
}
SHOWN = {
    "ISL": ("migration", "level_shock_sd", {}),
    "POL": ("mortality", "shock_sd", {"series": "G both"}),
    "HUN": ("mortality", "D", {"year": 2014, "sex": "male"}),
    "SYR": ("mortality", "D", {"year": 2013, "sex": "male"}),
    "BGR": ("migration", "phi", {}),
    "ZWE": ("mortality", "D", {"year": 1982, "sex": "male"}),
}
MENDED = dict.fromkeys(("ISL", "POL", "HUN"), "pooled-0.2") | {"SYR": "spells as the periods"}
PANELS = [
    *((country, model) for country, before in MENDED.items() for model in (before, "default")),
    *((country, "default") for country in SHOWN if country not in MENDED),
]
SHORT = {"sampler": {"tune": 150, "draws": 400, "retries": 0}}

if __name__ == "__main__":
    folders = world(Path(sys.argv[1]))
    page = titled("Four short chains of NUTS", "", (14, 5.5))
    for axes, (country, model) in zip(page.subplots(2, 5, sharex=True).T.flat, PANELS, strict=True):
        component, name, at = SHOWN[country]
        others = {other: {"method": one} for other, one in CLASSICAL.items() if other != component}
        with warnings.catch_warnings(action="ignore"):
            fit = bp.fit(bp.load(folders[country]), SHORT | others | MODELS[model], progress=False)
        draws = fit.trees[component]["posterior"][name].sel(at).squeeze().T
        axes.plot(draws if name == "phi" else np.log(draws), linewidth=0.4)
        ess = fit.diagnostics()["ess_bulk"].min()
        axes.set_title(f"{country}, {model}\n{component}: least ESS {ess:.0f}", fontsize=10)
        axes.set_ylabel(" ".join(map(str, ["ln"] * (name != "phi") + [name, *at.values()])))
    (HERE / "sticking.png").write_bytes(png(page))
