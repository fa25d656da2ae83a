"""Whether births, deaths and migration add up to the population's growth."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayespop.data.check.finding import Finding
from bayespop.data.check.yearly import gross, has, ratio, yearly
from bayespop.data.dataset import Data
from bayespop.data.regional_tables import REST
from bayespop.data.selection import written
from bayespop.demography.grid import GROSS


def accounts(data: Data) -> Iterator[Finding]:
    if not has(data, "population", "deaths", "births"):
        return
    people, residual = (
        yearly(data.observations.filled_population),
        data.observations.net_residual(),
    )
    if not residual.size:
        return
    flows, share = gross(data), ratio(yearly(residual), people)
    if len(large := share[share.abs() > 0.08]):
        yield Finding(
            bool(share.abs().median() > 0.25) and len(flows) < len(GROSS),
            f"The accounts do not add up in {written(large.index.to_numpy())}: in {large.index[0]} "
            f"the population changes by {large.iloc[0]:+.0%} more than births and deaths explain, "
            "which counts as migration. Mark a change of territory as in 1959- and 1959+, or leave "
            "the year out with migration.window.skip_years.",
            "population",
        )
    infants = ratio(
        yearly(residual.sel(age=[0])), yearly(data.observations.filled_population.sel(age=[0]))
    )
    if abs(infants.median()) > 0.25:
        text = "The accounts do not add up: the births are far from the next year's children aged 0"
        yield Finding(False, f"{text}. Check that the files are of the same population.")

    if len(flows) < len(GROSS):
        return
    counted = ratio(flows["immigration"] - flows["emigration"], people)
    both = pd.concat([counted, share], axis="columns").dropna().iloc[-15:].to_numpy().T
    if both.shape[1] < 5:
        return
    gap, gap_if_swapped = np.abs(both[0] - both[1]).mean(), np.abs(both[0] + both[1]).mean()
    if gap > 0.001 and gap > 4 * gap_if_swapped:
        kind = "migration_totals" if has(data, "migration_totals") else "immigration"
        text = "Immigration less emigration is the opposite of what the population's growth shows"
        yield Finding(True, f"{text}. They seem to be swapped.", kind)
    elif abs(mean := (both[0] - both[1]).mean()) > 0.001:
        yield Finding(
            False,
            f"The accounts do not add up: the counted net migration is {1000 * mean:+.1f} "
            "a year per 1,000 people off the growth that births and deaths leave unexplained. To "
            'forecast from the latter, set migration.flows = "net".',
        )


def regional_accounts(data: Data) -> Iterator[Finding]:
    if not (data.regional and (regions := data.regions)):
        return
    accounts, unit = regions.accounts, regions.units_are
    if not (regions.by_sex or data.regional.tied):
        yield Finding(
            False,
            "population.csv has no `sex`. Each age is divided as the exposure in deaths.csv is, or "
            "else as a standard life table. For the true division, give the whole population's "
            "data in a folder nation/.",
        )
    if regions.adds_rest and len(regions.labels) > 2:
        held = regions.population[-1, :-1].sum() / regions.population[-1].sum()
        text = f"The {unit}s hold {held:.0%} of the nation"
        yield Finding(False, f"{text}. All others are forecast as one {unit}, '{REST}'.")
    if implied := " and ".join(data.regional.implied):
        yield Finding(
            False,
            f"No table has {implied} by age. They follow a standard curve at the level that the "
            "totals or the populations imply, so rates by age, e0 and their trends rest on that "
            "curve and on the pooled priors.",
        )
    named = zip(regions.labels, regions.parents, strict=True)
    if any(regions.parents) and (alone := [name for name, of in named if not of and name != REST]):
        text = f"{unit}s.csv gives no parent for {', '.join(alone[:5])}"
        yield Finding(False, f"{text}, so the parents do not add up to the nation.")
    if changes := regions.changes:
        text = f"The {unit}s change: {'; '.join(changes[:5])}. They are fitted from"
        yield Finding(
            False, f"{text} {accounts.years[0]}. Add up {unit}s that were joined or split."
        )
    for year, broken in zip(accounts.years, accounts.breaks, strict=True):
        if broken.any():
            where = (
                f"most {unit}s" if broken.all() else ", ".join(np.array(regions.names)[broken][:5])
            )
            yield Finding(
                False,
                f"The population of {where} leaps during {year}, as at a census or a change of "
                "borders. It is not read as migration, unless regions.find_breaks is false.",
            )
