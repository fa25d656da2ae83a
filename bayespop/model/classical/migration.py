"""An AR(1) or a random walk in net migration per 1,000 people."""

import numpy as np
import xarray as xr

from bayespop.data.observations import Observations
from bayespop.demography.grid import AGES, Array
from bayespop.model.base import Paths
from bayespop.model.classical.series import Estimated, as_fit, autoregression, random_walk
from bayespop.model.migration.curve import PER, SHAPE_PARAMETERS
from bayespop.model.migration.future import Flows
from bayespop.model.migration.model import MigrationComponent
from bayespop.model.migration.schedule import schedule_modes
from bayespop.model.model_file import override
from bayespop.model.settings import Settings


def estimate(observations: Observations, settings: Settings) -> xr.DataTree:
    """The migrants' ages and sexes are those that the Bayesian model finds most likely."""
    made = MigrationComponent(observations, override(settings, {"migration": {"flows": "net"}}))
    skipped = np.isin(made.migrants.years, settings.window_of("migration").skip_years)[:, None]
    rate = np.where(skipped, np.nan, made.migrants.count / made.population[:, None] * PER)
    method, (profile,) = made.settings.method, made.profiles
    estimates = autoregression(rate) if method == "ar1" else random_walk(rate, drift=False)
    # The mean of the prior counts as one year of usual size, for data with no migrants at all.
    men = profile.men @ profile.total + made.settings.schedule.male_share.mean
    return as_fit(
        method,
        estimates
        | {
            "rate": (made.cells, estimates["path"][1]),
            "log_shape": (
                ("schedule", "sex", "shape_parameter"),
                schedule_modes(made.profiles, made.settings.schedule)[0],
            ),
            "male_share": (("schedule",), np.array([men / (profile.total @ profile.total + 1)])),
            "male_share_sd": (("schedule",), np.zeros(1)),
        },
        made.coords
        | {"age": AGES, "series": made.coords["flow"], "shape_parameter": list(SHAPE_PARAMETERS)},
        {
            "migrants": (made.cells, made.migrants.count),
            "age_share": (("schedule", "sex", "age"), profile.share[None]),
        },
        {"population": (("year",), made.population)},
    )


class NetMigrationFuture(Flows):
    def __init__(self, fit: xr.DataTree, settings: Settings) -> None:
        self.series = Estimated(walk=settings.migration.method == "random-walk")
        super().__init__(fit, settings)

    def drivers(self, paths: Paths) -> Array:
        return paths.state
