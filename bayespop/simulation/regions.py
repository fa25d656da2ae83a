"""The regions' future departures from the nation's fertility, mortality and migration."""

import numpy as np
import xarray as xr

from bayespop.demography.grid import Array
from bayespop.model.posterior import samples
from bayespop.model.regions.hierarchy import CONTINUED, RegionalHierarchy
from bayespop.model.regions.moves import pattern_of_moves
from bayespop.seeds import stream
from bayespop.simulation.innovations import Innovations
from bayespop.simulation.rate_forecast import RateForecast, Rates


class RegionalDepartures(RateForecast):
    """Gives `departures` by (draw, year, component, region), and the regions' `age_pattern`."""

    def __init__(
        self, hierarchy: RegionalHierarchy, fit: xr.DataTree, years: Array, innovations: Innovations
    ) -> None:
        self.years, self.innovations = years, innovations
        self.posterior = (
            samples(fit["posterior"], CONTINUED)
            if innovations.sources.phi
            else hierarchy.continued(fit["posterior"], stream(innovations.seed), plug_in=True)
        )
        self.moves, self.shared = pattern_of_moves(hierarchy), hierarchy.shared_by_parent()[:, None]
        self.parent = np.unique(hierarchy.regions.parents, return_inverse=True)[1]
        self.fade = 0.5 ** (1 / hierarchy.settings.half_life)

    def rates(self, draws: slice, years: Array) -> Rates:
        pattern = self.moves.pattern(years, self.innovations[draws])
        return {"departures": self.departures(draws, years), "age_pattern": pattern}

    def responses(self, draws: slice, component: int, region: int) -> Array:
        """(draw, year, innovation): of one departure, to the innovations that move it."""
        sample = self.innovations[draws].samples(len(self.posterior["phi"]))
        phi, shock, _, _, spread = (one[sample, component] for one in self.posterior.values())
        lag = np.subtract.outer(self.years, self.years)
        passing = shock[:, region, None, None] * phi[:, None, None] ** np.abs(lag)
        lasting = (1 - self.fade**2) ** 0.5 * spread[:, None, None] * self.fade ** np.abs(lag)
        return np.concatenate([passing * (lag >= 0), lasting * (lag >= 0)], axis=-1)

    def departures(self, draws: slice, years: Array) -> Array:
        innovations = self.innovations[draws]
        sample = innovations.samples(len(self.posterior["phi"]))
        phi, shock, level, deviation, spread = (one[sample] for one in self.posterior.values())
        regions, parents, levels = (
            innovations.normal(purpose, years, *level.shape[1:])
            for purpose in ("regions", "parents", "levels")
        )
        shocks = (1 - self.shared) ** 0.5 * regions + self.shared**0.5 * parents[..., self.parent]
        found = np.empty(shocks.shape)
        for row in range(len(years)):
            # Levels fade, and new ones arise to keep the regions as far apart as they are.
            level = (
                self.fade * level + (1 - self.fade**2) ** 0.5 * spread[..., None] * levels[:, row]
            )
            deviation = phi[..., None] * deviation + shock * shocks[:, row]
            found[:, row] = level + deviation
        return found
