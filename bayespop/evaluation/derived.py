"""Checks of a derived indicator: the parts of its interval, and the fit of its rates."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayespop.demography.grid import Array
from bayespop.evaluation.compare import _RESAMPLES, _with_ratios, widths
from bayespop.model.posterior import samples
from bayespop.model.rates.hierarchy import RateHierarchy
from bayespop.results.derived import Derived
from bayespop.results.derived_draws import Answer, derived_draws
from bayespop.results.question import Question
from bayespop.seeds import stream


def derived_widths(
    dataset: xr.Dataset,
    derived: Derived,
    people: Answer,
    plug_in: xr.DataArray,
    levels: Sequence[float],
) -> pd.DataFrame:
    """Rows as those of `compare`. `plug_in` are the rates' draws with their sizes known.

    A part is alone where the other stays at its mean.
    """
    years, draws = dataset["year"].to_numpy(), dataset.sizes["draw"]

    def total(people: Answer, rates: Callable[[Array], Array]) -> Array:
        return derived_draws(dataset, derived, Question(derived.name), people, rates).data.T[None]

    def mean_people(question: Question) -> xr.DataArray:
        return people(question).mean("draw", keepdims=True)

    arms = {
        "posterior": total(people, derived.rates),
        "rates plug-in": total(people, lambda at: plug_in.sel(year=at).to_numpy()),
        "population alone": total(people, lambda at: np.mean(derived.rates(at), 0, keepdims=True)),
        "rates alone": total(mean_people, derived.rates),
    }
    resamples = stream(int(dataset.attrs["seed"]), "bootstrap").integers(
        draws, size=(_RESAMPLES, draws)
    )
    return _with_ratios(widths(arms, years, levels, resamples, [derived.name]), years[0])


def fit_of_layers(made: RateHierarchy, fit: xr.DataTree) -> pd.DataFrame:
    """The coverage and the mean square of each layer's standardised contrasts, if it has any."""
    values, rows = samples(fit["posterior"], made.priors), {}
    medians = {name: np.median(one, axis=0) for name, one in values.items()}
    for layer, one in made.contrasts.items():
        if len(one.values):
            squares = one.values[:, 0] ** 2 / one.variances(made.sizes(medians, layer))
            rows[layer] = (squares < 1.96**2).mean(), squares.mean()
    return pd.DataFrame([*rows.values()], [*rows], ["coverage_95", "dispersion"], float)
