"""Whether pooled priors can speak for a population."""

from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr

from bayespop.model.component import was_sampled
from bayespop.model.dynamics.by_level import SPELL
from bayespop.model.settings import Settings

_LEVELS = {
    "tfr": ("fertility", "tfr", "The TFR", 0.3),
    "e0": ("mortality", "e0", "Life expectancy", 3.0),
    "net_rate": ("migration", "rate", "Net migration per 1,000 people", 5.0),
}
"""The component, its variable, the words, and how far outside the range is far."""


def doubts_of_priors(fits: Mapping[str, xr.DataTree], settings: Settings) -> Iterator[str]:
    if not (pooled := settings.pooled):
        return
    if not pooled.converged:
        yield "The pooling that they come from did not converge."
    if pooled.simulated:
        yield "They were learnt from simulated data."
    for name, (low, high) in pooled.seen.items():
        component, variable, words, margin = _LEVELS[name]
        if not was_sampled(fit := fits[component]):
            continue
        last = fit["posterior"][variable].to_numpy()[:, :, -SPELL:].mean(axis=(0, 1, 2))
        level = last[0] - last[1:].sum() if name == "net_rate" else np.mean(last)
        if not low - margin <= level <= high + margin:
            yield (
                f"{words} of the last {SPELL} years is {level:.3g}, far outside the {low:.3g} to "
                f"{high:.3g} from which they were learnt."
            )
