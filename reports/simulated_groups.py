"""Make data/groups: the simulated example's people, divided by education with known transitions.

python reports/simulated_groups.py
"""

from pathlib import Path

import numpy as np
import pandas as pd

import bayespop as bp
from bayespop.demography.grid import AGES, SEXES

TRUTH = pd.DataFrame(
    {"fertility": [0.2, 0.0, -0.15], "mortality": [0.25, 0.0, -0.3], "immigrants": [1.0, 0.5, 2.0]},
    pd.Index(["basic", "secondary", "tertiary"], name="group"),
)
"""The logarithms of the relative rates, and the relative shares of the immigrants."""
MOVES = [(0, 1, 18, 21, 0.3), (1, 2, 22, 29, 0.08)]
"""From, to, the first and the last age, and the yearly probability. Every baby is `basic`."""


def simulate_groups(years: int = 20, seed: int = 1) -> dict[str, pd.DataFrame]:
    """The tables of a data folder. Its transitions are counted, but for the babies'."""
    example, rng = bp.example(), np.random.default_rng(seed)
    nation = example.observations
    people = nation.population.to_numpy()[-years - 1 :].astype(int)
    births, deaths = nation.births(), nation.deaths()
    fertility, mortality, reach = TRUTH.to_numpy().T[..., None, None]
    first = example.jump_off - years

    def divided(total, weights):
        shares = np.moveaxis(
            weights + 1e-12 * (np.arange(3) == 0).reshape(3, *[1] * total.ndim), 0, -1
        )
        counts = rng.multinomial(total.astype(int), shares / shares.sum(axis=-1, keepdims=True))
        return np.moveaxis(counts, -1, 0)

    shares = np.eye(3)[0][:, None, None] * np.ones(people.shape[1:])
    for origin, destination, low, high, rate in MOVES:
        moved = shares[origin] * (1 - (1 - rate) ** np.clip(AGES - low + 1, 0, high - low + 1))
        shares[origin] -= moved
        shares[destination] += moved
    counts, born, died, rows = [divided(people[0], shares)], [], [], []
    for year in range(years):
        start = counts[-1]
        died.append(divided(deaths.count[year - years], start * np.exp(mortality)))
        aged = np.roll(np.maximum(start - died[-1], 0), 1, axis=-1)
        aged[..., -1] += aged[..., 0]
        aged[..., 0] = 0
        for origin, destination, low, high, rate in MOVES:
            moved = rng.binomial(aged[origin], rate * (low <= AGES) * (high >= AGES))
            aged[origin] -= moved
            aged[destination] += moved
            ends = TRUTH.index[[origin, destination]]
            rows.append((*ends, f"{low}-{high}", first + year, moved.sum()))
        women = ((start + aged) * np.exp(fertility))[:, 0, births.ages]
        born.append(divided(births.count[year - years], women))
        gap = people[year + 1] - aged.sum(axis=0)
        for sex, age in np.argwhere(gap < 0):
            aged[:, sex, age] -= rng.multivariate_hypergeometric(aged[:, sex, age], -gap[sex, age])
        counts.append(aged + divided(np.maximum(gap, 0), aged * reach))

    def table(cells, **labels):
        keys = {"year": first + np.arange(len(cells)), "group": TRUTH.index, **labels}
        index = pd.MultiIndex.from_product(keys.values(), names=list(keys))
        return pd.DataFrame({"count": np.ravel(cells)}, index).reset_index()

    babies = pd.DataFrame({"origin": TRUTH.index[1:], "destination": "basic", "age": 0, "rate": 1})
    counted = pd.DataFrame(rows, columns=["origin", "destination", "age", "year", "count"])
    ages = [*AGES[:-1], f"{AGES[-1]}+"]
    return {
        "population": table(counts, sex=SEXES, age=ages),
        "deaths": table(died, sex=SEXES, age=ages),
        "births": table(born, age=births.ages),
        "transitions": pd.concat([babies, counted]).convert_dtypes(),
    }


if __name__ == "__main__":
    (folder := Path(__file__).parents[1] / "data" / "groups").mkdir(exist_ok=True)
    for kind, one in simulate_groups().items():
        if kind == "transitions":
            one.to_csv(folder / f"{kind}.csv", index=False, lineterminator="\n")
        else:
            packed = {"method": "gzip", "mtime": 0}
            one.to_csv(
                folder / f"{kind}.csv.gz", index=False, lineterminator="\n", compression=packed
            )
    (folder / "about.toml").write_text(
        'name = "Simulated education"\nsimulated = true\n'
        'source = "Simulated by bayespop from known parameters. It describes no real population."\n'
    )
