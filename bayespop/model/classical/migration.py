"""An AR(1) or a random walk in net migration per 1,000 people."""

import numpy as np
import xarray as xr

from bayespop.data.observations import Observations
from bayespop.demography.grid import Array
from bayespop.model.classical.least_squares import Estimated, as_fit, autoregression, random_walk
from bayespop.model.component import ClassicalComponent
from bayespop.model.migration import PER, Flows
from bayespop.model.migration_schedule import likeliest_shape
from bayespop.model.model_file import override
from bayespop.model.settings import Settings


class NetMigration(Flows, ClassicalComponent):
    def __init__(self, observations: Observations, settings: Settings) -> None:
        super().__init__(observations, override(settings, {"migration": {"flows": "net"}}))
        self.dynamics = Estimated(walk=self.settings.method == "random-walk")

    def estimate(self) -> xr.DataTree:
        """The migrants' ages and sexes are those that the Bayesian model finds most likely."""
        rate, cells = self.used / self.population[:, None] * PER, ("year", "flow")
        method, schedule, (profile,) = self.settings.method, self.settings.schedule, self.profiles
        estimates = autoregression(rate) if method == "ar1" else random_walk(rate, drift=False)
        # The mean of the prior counts as one year of usual size, for data with no migrants at all.
        men = profile.men @ profile.total + schedule.male_share.mean
        shape = likeliest_shape(profile, schedule)[None]
        return as_fit(
            method,
            estimates
            | {
                "rate": (cells, estimates["path"][1]),
                "log_shape": (("schedule", "sex", "shape_parameter"), shape),
                "male_share": (
                    ("schedule",),
                    np.array([men / (profile.total @ profile.total + 1)]),
                ),
                "male_share_sd": (("schedule",), np.zeros(1)),
            },
            self.labels | {"series": self.labels["flow"]},
            {
                "migrants": (cells, self.migrants.count),
                "age_share": (("schedule", "sex", "age"), profile.share[None]),
            },
            {"population": (("year",), self.population)},
        )

    def indices(self, years: Array, sample: Array, state: Array) -> Array:
        return state
