"""Simulated rates per person with known sizes, for tests. Run it to write data/rates/."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from bayespop.data.io.reading.tidy import span
from bayespop.seeds import stream

SEXES = ("female", "male")
WORKING = [*(f"{age}-{age + 4}" for age in range(15, 65, 5)), "65+"]
PARTICIPATION = [
    [0.42, 0.68, 0.76, 0.77, 0.79, 0.81, 0.80, 0.75, 0.62, 0.36, 0.04],
    [0.44, 0.77, 0.90, 0.93, 0.94, 0.93, 0.92, 0.88, 0.79, 0.52, 0.10],
]
OLD = ["67-74", "75-79", "80-84", "85-89", "90+"]
IN_CARE = [[0.008, 0.03, 0.075, 0.17, 0.37], [0.009, 0.027, 0.055, 0.12, 0.26]]


def simulate_paths(
    rng: np.random.Generator,
    years: int,
    groups: list[str],
    shock_sd: float,
    cell_sd: float,
    trend_sd: float,
    phi: float = 0.87,
) -> np.ndarray:
    """(year, sex, age group): levels that start at zero, with the default model's correlations."""
    ages = np.array([(first + min(last, first + 9) + 1) / 2 for first, last in map(span, groups)])
    kernel = np.kron([[1, 0.6], [0.6, 1]], np.exp(-np.abs(ages[:, None] - ages) / 20))
    steps = cell_sd * rng.standard_normal((years, len(kernel)))
    for size, carried in ((trend_sd, phi), (shock_sd, 0.3)):
        new = size * rng.multivariate_normal(
            np.zeros(len(kernel)), kernel, years, method="cholesky"
        )
        for t in range(1, years):
            new[t] = carried * new[t - 1] + np.sqrt(1 - carried**2) * new[t]
        steps += new
    return (steps.cumsum(axis=0) - steps[0]).reshape(years, len(SEXES), -1)


def surveyed(rng: np.random.Generator, logits: np.ndarray, noise_sd: float) -> np.ndarray:
    """Shares with a survey's noise, which on the logit scale is `noise_sd` at a half."""
    spread = noise_sd / 2 / np.sqrt(expit(logits) * expit(-logits))
    return expit(logits + spread * rng.standard_normal(logits.shape))


def tidy(values: np.ndarray, years, groups: list[str], name: str = "rate") -> pd.DataFrame:
    index = pd.MultiIndex.from_product([years, SEXES, groups], names=["year", "sex", "age"])
    return pd.DataFrame({name: values.ravel()}, index).reset_index()


def examples() -> dict[str, pd.DataFrame]:
    """Participation rates and people in care for the example, and pupils for that of regions."""
    import bayespop as bp

    rng, years = stream(2001, "rates"), np.arange(2000, 2025)
    time = (years - years[0])[:, None, None]

    def counts(people: np.ndarray, shares: np.ndarray, groups: list[str]) -> np.ndarray:
        grouped = [people[..., first : last + 1].sum(axis=-1) for first, last in map(span, groups)]
        return rng.binomial(np.stack(grouped, axis=-1).astype(int), shares)

    later_retirement = 0.025 * np.exp(-(((np.arange(len(WORKING)) - 9) / 1.5) ** 2)) * time
    working = logit(PARTICIPATION) + simulate_paths(rng, len(years), WORKING, 0.035, 0.01, 0.01)
    tables = {
        "participation": tidy(surveyed(rng, working + later_retirement, 0.025), years, WORKING)
    }

    care = logit(IN_CARE) - 0.01 * time + simulate_paths(rng, len(years), OLD, 0.015, 0.005, 0.008)
    people = bp.example().observations.population.sel(year=years).to_numpy()
    tables["care"] = tidy(counts(people, expit(care), OLD), years, OLD, "count")

    regions, groups, years = bp.example(regions=True).regions, ["6-15", "16-18"], years[-15:]
    nation = logit([0.985, 0.88]) + simulate_paths(rng, len(years), groups, 0.03, 0.01, 0.015)
    people, parts = regions.population[np.isin(regions.years, years)], []
    for i, name in enumerate(regions.labels):
        own = rng.normal(0, 0.2) + simulate_paths(rng, len(years), groups, 0.02, 0.01, 0.005)
        pupils = counts(people[:, i], expit(nation + own), groups)
        parts.append(tidy(pupils, years, groups, "count").assign(region=name))
    return tables | {"pupils": pd.concat(parts)[["region", "year", "sex", "age", "count"]]}


if __name__ == "__main__":
    folder = Path(__file__).parents[1] / "data" / "rates"
    folder.mkdir(exist_ok=True)
    for name, table in examples().items():
        text = table.to_csv(index=False, float_format="%.4f", lineterminator="\n")
        (folder / f"{name}.csv").write_text(f"Simulated data: no real population\n{text}")
