"""Priors as data, and the parts that every time-series model builds its own from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from bayespop.demography.grid import Array, Tensor
from bayespop.inputs.settings import Coupling, LogNormal, Normal

type Values = Mapping[str, Tensor]
type Dims = tuple[str, ...]


@dataclass(frozen=True)
class Prior:
    """Independent normal priors of an array, or of its logarithm where it is `positive`."""

    mean: Array
    sd: Array
    dims: Dims
    positive: bool = False

    @classmethod
    def of(cls, priors: Sequence[Normal | LogNormal], dim: str, positive: bool = False) -> "Prior":
        """Log-normal priors give that of the logarithm, unless `positive` is set."""
        pairs = [
            (p.mean, p.sd) if isinstance(p, Normal) else (np.log(p.median), p.log_sd)
            for p in priors
        ]
        mean, sd = np.reshape(pairs, (-1, 2)).T
        return cls(mean, sd, (dim,), positive)

    @property
    def median(self) -> Array:
        return np.exp(self.mean) if self.positive else self.mean


@dataclass(frozen=True)
class Shocks:
    """Correlated yearly surprises: e(i) / sd(i) = sum over j < i of link(i, j) e(j) / sd(j) + u(i).

    The u are independent and standard normal. Any links give a valid covariance, and normal
    priors on them shrink it towards independence.
    """

    names: Sequence[str]
    dim: str
    size: Sequence[LogNormal]
    link_sd: float
    prefix: str = ""

    @property
    def coords(self) -> dict[str, list[str]]:
        pairs = [f"{later} ~ {earlier}" for earlier, later in combinations(self.names, 2)]
        square = {self.dim: list(self.names), f"other_{self.dim}": list(self.names)}
        return square | ({"pair": pairs} if pairs else {})

    @property
    def priors(self) -> dict[str, Prior]:
        priors = {f"{self.prefix}shock_sd": Prior.of(self.size, self.dim, positive=True)}
        if pairs := len(self.coords.get("pair", [])):
            link = Prior(np.zeros(pairs), np.full(pairs, self.link_sd), ("pair",))
            priors[f"{self.prefix}link"] = link
        return priors

    def whitener(self, values: Values) -> Tensor:
        """The lower triangular matrix that turns the shocks into the u."""
        k = len(self.names)
        triangle: Tensor = np.eye(k)
        if k > 1:
            earlier, later = np.triu_indices(k, 1)
            place = np.zeros((k, k), dtype=int)
            place[later, earlier] = np.arange(len(later))
            triangle = triangle - values[f"{self.prefix}link"][..., place] * np.tri(k, k, -1)
        return triangle / values[f"{self.prefix}shock_sd"][..., None, :]

    def covariance(self, values: Values) -> Array:
        factor = np.linalg.inv(self.whitener(values))
        return factor @ factor.mT


def phi_prior(diagonal: Sequence[Normal], coupling: Coupling, dim: str) -> Prior:
    """The prior of phi in units of the shocks: see `phi_from_scaled`."""
    own = Prior.of(diagonal, dim)
    sd = np.where(np.eye(len(diagonal)), own.sd, coupling.phi_sd)
    return Prior(np.diag(own.mean), sd, (dim, f"other_{dim}"))


def phi_from_scaled(values: Values) -> Tensor:
    """phi(i, j) = scaled(i, j) sd(i) / sd(j), so that one prior suits series of any size."""
    sd = values["shock_sd"]
    return values["phi_scaled"] * sd[..., :, None] / sd[..., None, :]
