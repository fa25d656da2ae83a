"""A population made up from known parameters, for the bundled example and for tests.

It moves whole people through the Lexis diagram by chance, and has its own recursions. It shares
only the age curves with the models and the projector, so that it can catch their mistakes.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayespop.data.dataset import Data
from bayespop.demography import curves
from bayespop.demography.grid import AGES, FEMALE, SEXES, Array
from bayespop.demography.life_table import infant_years_lived, life_table
from bayespop.seeds import stream

type Parameters = Mapping[str, Any]

_MOTHER_AGES = np.arange(15, 50)
_LAST_MIGRANT_AGE = 90
_BURN_IN = 100
_PASSING_DEGREES = 4


@dataclass(frozen=True)
class Simulation:
    data: Data
    truth: pd.DataFrame
    """By year: the latent series on their natural scale, and e0 by sex."""


@dataclass(frozen=True)
class _Year:
    fertility_rate: Array
    death_rate: Array
    migration_rate: Array
    """(flow, sex, age), per person in the whole population."""


def simulate(parameters: Parameters) -> Simulation:
    """`parameters` has the form of data/example/true_parameters.toml."""
    rng = stream(parameters["seed"], "simulator")
    years = parameters["first_year"] + np.arange(parameters["years"])
    truth = pd.DataFrame(
        _differences(parameters["fertility"], len(years), rng)
        | _differences(parameters["mortality"], len(years), rng)
        | _migration(parameters["migration"], len(years), rng),
        index=pd.Index(years, name="year"),
    )
    winters = stream(parameters["seed"], "passing")
    for name, size in parameters["mortality"]["passing"].items():
        truth[f"passing {name}"] = size * winters.standard_t(_PASSING_DEGREES, len(years))
        truth[name] *= np.exp(truth[f"passing {name}"])
    rates = [_rates(row, parameters) for _, row in truth.iterrows()]
    e0 = life_table(np.array([year.death_rate for year in rates])).e0
    truth[[f"e0 {sex}" for sex in SEXES]] = e0

    male = parameters["male_share_of_births"]
    people = np.full((len(SEXES), len(AGES)), 10_000)
    for _ in range(_BURN_IN):
        people = _live_a_year(people, rates[0], male, rng)["population"]
    history = {"population": [rng.poisson(people * parameters["size"] / people.sum())]}
    for year in rates:
        for kind, cells in _live_a_year(history["population"][-1], year, male, rng).items():
            history.setdefault(kind, []).append(cells)

    tables = _tables({kind: np.array(cells) for kind, cells in history.items()}, years)
    for flow in ("immigration", "emigration"):
        recent = tables[flow]["year"] > years[-1] - parameters["migration"]["years_by_age"]
        tables[flow] = tables[flow][recent].reset_index(drop=True)
    source = "Simulated by bayespop from known parameters. No real population."
    return Simulation(Data(tables, parameters["name"], source, simulated=True), truth)


def _shocks(sd: list[float], correlation: float, years: int, rng: np.random.Generator) -> Array:
    matrix = correlation + (1 - correlation) * np.eye(len(sd))
    return rng.standard_normal((years, len(sd))) @ np.linalg.cholesky(matrix).T * sd


def _square(phi: list) -> Array:
    return np.array(phi) if np.ndim(phi) == 2 else np.diag(phi)


def _differences(block: Parameters, years: int, rng: np.random.Generator) -> dict[str, Array]:
    path, carried = [np.log(block["start"])], np.zeros(len(block["start"]))
    for shock in _shocks(block["shock_sd"], block["correlation"], years - 1, rng):
        carried = _square(block["phi"]) @ carried + shock
        pulled = block["pull"] * (path[-1] - np.log(block["level"]))
        path.append(path[-1] + block["drift"] - pulled + carried)
    return dict(zip(block["series"], np.exp(path).T, strict=True))


def _migration(block: Parameters, years: int, rng: np.random.Generator) -> dict[str, Array]:
    trend = deviation = np.zeros(2)
    path = []
    lasting = _shocks(block["level_shock_sd"], block["correlation"], years, rng)
    passing = _shocks(block["shock_sd"], block["correlation"], years, rng)
    for year in range(years):
        trend = (1 - block["pull"]) * trend + lasting[year]
        deviation = _square(block["phi"]) @ deviation + passing[year]
        path.append(block["level"] * np.exp(trend + deviation))
    return dict(zip(("immigration", "emigration"), np.transpose(path), strict=True))


def _rates(true: pd.Series, parameters: Parameters) -> _Year:
    pairs = {
        name[0]: (true[f"{name[0]} both"], true[f"{name[0]} ratio"])
        for name in parameters["mortality"]["series"]
    }
    by_sex = {
        name: both * ratio ** np.array([[-0.5], [0.5]])
        for name, (both, ratio) in (pairs | parameters["mortality"]["constant"]).items()
    }
    odds = curves.heligman_pollard(np.append(AGES[:-1], AGES[-1] + 1.5), **by_sex, xp=np)

    migration, flows = parameters["migration"], []
    for i, flow in enumerate(("immigration", "emigration")):
        shape = curves.rogers_castro(AGES, **migration["schedule"][i]) * (AGES <= _LAST_MIGRANT_AGE)
        shape[0] /= 2
        male = migration["male_share"][i]
        flows.append(true[flow] / 1000 * np.outer([1 - male, male], shape / shape.sum()))
    return _Year(
        curves.gamma_fertility(_MOTHER_AGES, true["tfr"], true["mean_age"], true["variance"]),
        curves.death_rate_from_odds(odds),
        np.array(flows),
    )


def _live_a_year(
    start: Array, year: _Year, male: float, rng: np.random.Generator
) -> dict[str, Array]:
    """Each cohort spends half of the year at each of two ages. Migrants move at its end."""
    before_birthday = 1 - np.exp(-year.death_rate / 2)
    after_birthday = before_birthday.copy()
    infants, a0 = year.death_rate[:, 0], infant_years_lived(year.death_rate[:, 0])
    before_birthday[:, 0], after_birthday[:, 0] = infants * a0, infants * (1 - a0)

    deaths = rng.binomial(start, before_birthday)
    aged = np.zeros_like(start)
    aged[:, 1:] = (start - deaths)[:, :-1]
    aged[:, -1] += (start - deaths)[:, -1]
    immigration, leaving = rng.poisson(year.migration_rate * start.sum())

    women = (start + np.maximum(aged + immigration - leaving, 0))[FEMALE, _MOTHER_AGES] / 2
    births = rng.poisson(year.fertility_rate * women)
    aged[:, 0] = rng.multinomial(births.sum(), [1 - male, male])
    later_deaths = rng.binomial(aged, after_birthday)
    present = aged - later_deaths + immigration
    emigration = np.minimum(leaving, present)
    return {
        "population": present - emigration,
        "deaths": deaths + later_deaths,
        "births": births,
        "births_by_sex": aged[:, 0],
        "immigration": immigration,
        "emigration": emigration,
    }


def _tables(history: Mapping[str, Array], years: Array) -> dict[str, pd.DataFrame]:
    axes: dict[str, dict] = {"births": {"age": _MOTHER_AGES}, "births_by_sex": {"sex": SEXES}}
    tables = {}
    for kind, cells in history.items():
        labels = {"year": years[0] + np.arange(len(cells))}
        labels |= axes.get(kind, {"sex": SEXES, "age": AGES})
        index = pd.MultiIndex.from_product(list(labels.values()), names=list(labels))
        tables[kind] = pd.DataFrame({"count": cells.ravel()}, index).reset_index()
    totals = {flow: history[flow].sum(axis=(1, 2)) for flow in ("immigration", "emigration")}
    return tables | {"migration_totals": pd.DataFrame({"year": years, **totals})}
