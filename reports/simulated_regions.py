"""A simulated country of regions with known departures, for the bundled example and for tests."""

import numpy as np
import pandas as pd
from simulator import Parameters, simulate

from bayespop.data.dataset import Data, load
from bayespop.demography.grid import AGES, SEXES, Array
from bayespop.seeds import stream

_STUDENTS = np.exp(-(((AGES - 20) / 2) ** 2)) - 0.35 * np.exp(-(((AGES - 28) / 4) ** 2))
_MOBILITY = 0.6 * np.exp(-AGES / 15) + 2.8 * np.exp(-(((AGES - 27) / 10) ** 2)) + 0.3


def simulate_regions(parameters: Parameters, truth: pd.DataFrame) -> Data:
    """Divide a simulated nation's people and events among regions, by chance.

    `truth` has a row for each region: its first `size`, the logarithms of its relative `fertility`
    and `mortality`, its net `migration` per 1,000, and the share of `students` that it gains.
    """
    nation, rng = simulate(parameters).data.observations, stream(parameters["seed"], "regions")
    people, births, deaths = nation.population.to_numpy(), nation.births(), nation.deaths()
    size, fertility, mortality, migration, students = (
        truth[name].to_numpy()[:, None, None]
        for name in ("size", "fertility", "mortality", "migration", "students")
    )

    def divided(total: Array, weights: Array) -> Array:
        shares = np.moveaxis(weights + 1e-9, 0, -1)
        counts = rng.multinomial(total.astype(int), shares / shares.sum(axis=-1, keepdims=True))
        return np.moveaxis(counts, -1, 0)

    counts, born, died, swing = [divided(people[0], size + 0 * people[0])], [], [], 0 * size
    for year in range(len(people) - 1):
        start, swing = counts[-1], 0.7 * swing + rng.normal(0, 1.5, size.shape)
        born.append(divided(births.count[year], (start * np.exp(fertility))[:, 0, births.ages]))
        died.append(divided(deaths.count[year], start * np.exp(mortality)))
        infants = np.broadcast_to(born[-1].sum(axis=1)[:, None, None] / 2, (len(start), 2, 1))
        aged = np.concatenate([infants, np.maximum(start - died[-1], 0)[..., :-1]], axis=-1)
        aged *= 1 + students * _STUDENTS + (migration + swing) * _MOBILITY / 1000
        # Most stay where they are, and the rest of each cohort falls by chance.
        shares = (aged + 1e-9) / (aged + 1e-9).sum(axis=0)
        staying = np.floor(0.95 * people[year + 1] * shares)
        rest = people[year + 1] - staying.sum(axis=0)
        counts.append(staying + divided(rest, people[year + 1] * shares - staying))

    def table(cells: list[Array], **labels: object) -> pd.DataFrame:
        keys = {"year": births.years[0] + np.arange(len(cells)), "region": truth.index, **labels}
        index = pd.MultiIndex.from_product(keys.values(), names=list(keys))
        return pd.DataFrame({"count": np.ravel(cells)}, index).reset_index()

    tables = {
        "population": table(counts, sex=SEXES, age=AGES),
        "deaths": table(died, sex=SEXES, age=AGES),
        "births": table(born, age=births.ages),
    }
    if "parent" in truth:
        tables["regions"] = truth["parent"].rename_axis("region").reset_index()
    data = load(tables)
    source = "Simulated by bayespop from known parameters. It describes no real population."
    return Data(data.tables, "Simulated regions", source, True, regional=data.regional)
