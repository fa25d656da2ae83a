"""The regions' future departures from the nation's fertility, mortality and migration."""

import numpy as np
import scipy
import xarray as xr

from bayespop.demography.grid import Array
from bayespop.model.dynamics.pace import persistence
from bayespop.model.posterior import samples
from bayespop.model.regions.hierarchy import CONTINUED, RegionalHierarchy
from bayespop.model.regions.moves import pattern_of_moves
from bayespop.seeds import stream
from bayespop.simulation.arrivals import FutureArrivals
from bayespop.simulation.innovations import Innovations
from bayespop.simulation.rate_forecast import RateForecast, Rates


class RegionalDepartures(RateForecast):
    """Gives `departures` by (draw, year, component, region), the regions' `age_pattern`, the share
    of `movers` by draw, and the groups' `transition_rates` by (draw, row)."""

    def __init__(
        self, hierarchy: RegionalHierarchy, fit: xr.DataTree, years: Array, innovations: Innovations
    ) -> None:
        self.years, self.innovations, self.hierarchy = years, innovations, hierarchy
        settings, posterior = hierarchy.settings, fit["posterior"]
        plug_in = not innovations.sources.phi
        states = (
            hierarchy.continued(posterior, stream(innovations.seed), plug_in=True)
            if plug_in
            else samples(posterior, CONTINUED)
        )
        parameters = hierarchy.parameters(posterior, plug_in)
        self.posterior = dict(states) | {"noise": parameters["noise_factor"] ** 2}
        self.posterior["mean"], self.posterior["spread"] = hierarchy.levels(parameters)
        if not innovations.sources.states:
            for name in ("level", "deviation"):
                self.posterior[name] = np.broadcast_to(
                    states[name].mean(axis=0), states[name].shape
                )
        self.moves = pattern_of_moves(hierarchy, settings.whole_people)
        self.shared = hierarchy.shared_by_parent()[:, None]
        self.parent = np.unique(hierarchy.regions.parents, return_inverse=True)[1]
        self.posterior["fade"] = hierarchy.fade(parameters, np, persistence(settings.half_life))
        given = hierarchy.arrivals
        self.arrivals = FutureArrivals(given, years, innovations) if given else None

    def rates(self, draws: slice, years: Array) -> Rates:
        innovations, noise = self.innovations[draws], self._of(draws)["noise"][:, -1]
        return {
            "departures": self.departures(draws, years),
            "age_pattern": self.moves.pattern(years, innovations),
            "movers": self.hierarchy.settings.moves.movers * np.minimum(noise, 1),
            "transition_rates": self._transition_rates(innovations),
        }

    def responses(self, draws: slice, component: int, region: int) -> Array:
        """(draw, year, innovation): of one departure, to the innovations that move it."""
        own, lag = self._of(draws), np.subtract.outer(self.years, self.years)
        shock, spread = (
            own[name][:, component, region, None, None] for name in ("shock", "spread")
        )
        phi, fade = (own[name][:, component, None, None] for name in ("phi", "fade"))
        passing = shock * phi ** np.abs(lag)
        lasting = (1 - fade**2) ** 0.5 * spread * fade ** np.abs(lag)
        return np.concatenate([passing * (lag >= 0), lasting * (lag >= 0)], axis=-1)

    def departures(self, draws: slice, years: Array) -> Array:
        innovations, hierarchy, own = self.innovations[draws], self.hierarchy, self._of(draws)
        mean, level, deviation = own["mean"], own["level"] - own["mean"], own["deviation"]
        regions, parents, levels, noises = (
            innovations.normal(purpose, years, *level.shape[1:])
            for purpose in ("regions", "parents", "levels", "noise")
        )
        shocks = (1 - self.shared) ** 0.5 * regions + self.shared**0.5 * parents[..., self.parent]
        # Swings and levels fade, and new ones arise to keep the regions as far apart as they are.
        phi, fade, shock = own["phi"][..., None], own["fade"][..., None], own["shock"]
        found = np.empty(shocks.shape)
        for row in range(len(years)):
            level = fade * level + (1 - fade**2) ** 0.5 * own["spread"] * levels[:, row]
            deviation = phi * deviation + shock * shocks[:, row]
            found[:, row] = mean + level + deviation
        if hierarchy.settings.whole_people:
            # Each person's chance gives the noise up to a factor of 1. Families give the rest.
            beyond = np.maximum(own["noise"] - 1, 0)[:, None, :, None] * hierarchy.noise[..., -1]
            found += np.sqrt(beyond) * noises
        if (rest := hierarchy.is_rest).any():
            size = hierarchy.regions.accounts.people[-1] + 1
            found[..., rest] = -(found @ (size * ~rest))[..., None] / size[rest]
        return found

    def _of(self, draws: slice) -> dict[str, Array]:
        sample = self.innovations[draws].samples(len(self.posterior["phi"]))
        return {name: one[sample] for name, one in self.posterior.items()}

    def _transition_rates(self, innovations: Innovations) -> Array | None:
        if (given := self.hierarchy.regions.accounts.transitions) is None:
            return None
        rates, doubtful = np.tile(given.mean, (len(innovations), 1)), given.sd > 0
        if innovations.sources.other_parameters and doubtful.any():
            mean, sd = given.mean[doubtful], given.sd[doubtful]
            quantile = scipy.special.ndtr(
                innovations.once("transitions", len(mean), source="other_parameters")
            )
            size = mean * (1 - mean) / sd**2 - 1
            rates[:, doubtful] = scipy.special.betaincinv(mean * size, (1 - mean) * size, quantile)
        return rates
