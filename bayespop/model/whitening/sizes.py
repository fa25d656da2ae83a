"""Rough sizes of a path's shocks, for the search for its mode.

Under the priors' medians the mode of a turbulent past is far too smooth, and a likelihood that is
expanded there leaves the sampler a curved ridge. MacKay's (1992) fixed point needs few rounds.
"""

from typing import NamedTuple

import numpy as np

from bayespop.demography.grid import Array


class Sizes(NamedTuple):
    """Normal effects of each series and each spell on the log sizes of the whitened shocks."""

    design: Array
    """(year k, effect)."""
    sd: Array
    start: Array
    """Large, as a search from small sizes may never find that the data need others."""

    @classmethod
    def of(cls, spells: Array, lags: int, shaken: Array, series: Array, spell: float) -> "Sizes":
        """`spells` has each year's. `series` and `spell` are the effects' prior sds."""
        of_series = np.tile(np.eye(len(shaken))[:, shaken > 0], (len(spells), 1))
        of_spell = np.kron(np.eye(count := spells[-1] + 1)[spells], shaken[:, None])
        design = np.hstack([of_series, of_spell])
        design[: lags * len(shaken)] = 0
        sd = np.r_[series, np.full(count, max(spell, 1e-3))]
        return cls(design, sd, np.r_[4 * series, np.zeros(count)])

    def likelier(self, effects: Array, shocks: Array, variances: Array) -> Array:
        """From the means and the variances that the whitened shocks have under `effects`."""
        informed, found = 1 - variances, effects
        for _ in range(10):
            squares = shocks**2 * np.exp(2 * self.design @ (effects - found))
            slope = (squares - informed) @ self.design - found / self.sd**2
            curvature = 2 * self.design.T * squares @ self.design + np.diag(self.sd**-2)
            found = found + np.linalg.solve(curvature, slope).clip(-0.5, 0.5)
        return found
