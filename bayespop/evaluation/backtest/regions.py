"""Scores of the regions' totals and five-year age groups, also scaled to the true nation."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayespop.data.dataset import Data
from bayespop.data.regional_tables import REST
from bayespop.demography.grid import Array
from bayespop.model.regions.hamilton_perry import STEP, in_groups

SCALINGS = ("as forecast", "to the true nation")
SCORES = ("error_totals", "error_ages", "coverage_80_totals", "coverage_80_ages")
DRAWS = 250
"""Of a job's, those that are divided among the regions."""


def regional_groups(forecast: xr.Dataset) -> xr.DataArray:
    """The draws at every fifth lead. Its dimensions are apart from those of the nation's draws."""
    people = forecast["regional_population"].variable
    leads = np.arange(STEP, forecast.sizes["year"], STEP)
    groups = [in_groups(np.asarray(people[:, lead])).astype("float32") for lead in leads]
    values = np.reshape(groups, (len(leads), len(people), *people.shape[2:4], 18))
    coords = {"step": leads, "region": forecast["region"].to_numpy()}
    return xr.DataArray(values, coords, ("step", "path", "region", "sex", "group"))


def regional_scores(groups: xr.DataArray, data: Data, origin: int, leads: int) -> Array:
    """(lead, scaling, score): the means of `scores_by_region`."""
    found, names = np.full((leads, len(SCALINGS), len(SCORES)), np.nan), groups["region"].values
    for lead, draws in zip(groups["step"].to_numpy(), groups.to_numpy(), strict=True):
        later = data.through(origin + lead)
        if not (later.jump_off == origin + lead + 1 and later.regions):
            continue
        if later.regions.labels != list(names):
            continue
        each = scores_by_region(draws, in_groups(later.regions.last_population))
        found[lead - 1] = each[..., (names != REST) | (not later.regions.adds_rest)].mean(axis=-1)
    return found


def scores_by_region(draws: Array, true: Array) -> Array:
    """(scaling, score, region), of `draws` of the `true` people by (region, sex, age group).

    Errors are in per cent: of the total, and of people misplaced by age.
    """
    found = np.empty((len(SCALINGS), len(SCORES), len(true)))
    scaled = draws * true.sum(axis=0) / (draws.sum(axis=1, keepdims=True) + 1e-9)
    seen = true.sum(axis=1)
    for i, paths in enumerate((draws.sum(axis=2), scaled.sum(axis=2))):
        pairs = (paths.sum(axis=-1, keepdims=True), seen.sum(axis=-1, keepdims=True)), (paths, seen)
        for j, (values, outcome) in enumerate(pairs):
            low, median, high = np.quantile(values, [0.1, 0.5, 0.9], axis=0)
            found[i, j] = 100 * np.abs(median - outcome).sum(axis=-1) / seen.sum(axis=-1)
            found[i, j + 2] = ((low <= outcome) & (outcome <= high)).mean(axis=-1)
    return found


def pooled_by_region(
    dataset: xr.Dataset, leads: Sequence[int], by: Sequence[str] = ()
) -> pd.DataFrame:
    keys = list(dict.fromkeys(["model", "scaling", *by]))
    if "regional" not in dataset:
        return pd.DataFrame(columns=[*keys, *SCORES])
    cases = dataset["regional"].sel(lead=list(leads)).to_dataset("score").to_dataframe().dropna()
    return cases.groupby(keys, sort=False)[list(SCORES)].mean().reset_index()
