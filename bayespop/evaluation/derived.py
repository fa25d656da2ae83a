"""How much of a derived indicator's interval is the population's, and how much the rates'."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayespop.demography.grid import Array
from bayespop.evaluation.compare import _RESAMPLES, _with_ratios, widths
from bayespop.results.derived import Derived
from bayespop.results.derived_draws import Answer, derived_draws
from bayespop.results.question import Question
from bayespop.seeds import stream


def derived_widths(
    dataset: xr.Dataset,
    derived: Derived,
    people: Answer,
    plug_in: Callable[[], xr.DataArray],
    levels: Sequence[float],
) -> pd.DataFrame:
    """Rows as those of `compare`. `plug_in` gives the rates' draws with their sizes known.

    A part is alone where the other stays at its mean.
    """
    years, draws = dataset["year"].to_numpy(), dataset.sizes["draw"]
    known = plug_in()

    def total(people: Answer, rates: Callable[[Array], Array]) -> Array:
        return derived_draws(dataset, derived, Question(derived.name), people, rates).data.T[None]

    def mean_people(question: Question) -> xr.DataArray:
        return people(question).mean("draw", keepdims=True)

    arms = {
        "posterior": total(people, derived.rates),
        "rates plug-in": total(people, lambda at: known.sel(year=at).to_numpy()),
        "population alone": total(people, lambda at: np.mean(derived.rates(at), 0, keepdims=True)),
        "rates alone": total(mean_people, derived.rates),
    }
    resamples = stream(int(dataset.attrs["seed"]), "bootstrap").integers(
        draws, size=(_RESAMPLES, draws)
    )
    return _with_ratios(widths(arms, years, levels, resamples, [derived.name]), years[0])
