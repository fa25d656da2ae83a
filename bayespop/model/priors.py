"""Priors as data, and the parts that every time-series model builds its own from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from types import ModuleType

import numpy as np

from bayespop.demography.grid import Array, Tensor
from bayespop.errors import InputError, suggest
from bayespop.model.settings import Coupling, LogNormal, Normal

type Values = Mapping[str, Tensor]
type Dims = tuple[str, ...]
type Quantities = dict[str, tuple[Dims, Tensor]]
"""Arrays by name, each with the dimensions that follow any leading axes."""


@dataclass(frozen=True)
class Prior:
    """Independent normal priors of an array, or of its logarithm where it is `positive`."""

    mean: Array
    sd: Array
    dims: Dims
    positive: bool = False
    given: tuple[str, Array] | None = None
    """An earlier variable, and each number's correlations with its flat elements."""
    from_data: bool = False
    """Whether the mean depends on the data, and so is no constant of the model's graph."""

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

    def standardised(self, values: Tensor, xp: ModuleType = np) -> Tensor:
        """(..., flat element): in sds from the mean."""
        standard = ((xp.log(values) if self.positive else values) - self.mean) / self.sd
        leading = values.shape[: values.ndim - self.mean.ndim] if xp is np else ()
        return standard.reshape((*leading, self.mean.size))

    def given_earlier(
        self, priors: Mapping[str, "Prior"], values: Values, xp: ModuleType = np
    ) -> tuple[Tensor, Array]:
        """The mean and the sd, once the variable that it is `given` has its value."""
        if not self.given:
            return self.mean, self.sd
        name, weights = self.given
        moved = (weights * priors[name].standardised(values[name], xp)[..., None, :]).sum(axis=-1)
        return self.mean + self.sd * moved, self.sd * np.sqrt(1 - (weights**2).sum(axis=1))

    def log_density(self, own: Array, priors: Mapping[str, "Prior"], values: Values) -> Array:
        """Of each number in `own`, given the `values` of the other `priors`."""
        mean, sd = self.given_earlier(priors, values)
        own = np.log(own) if self.positive else own
        return -(((own - mean) / sd) ** 2 + np.log(2 * np.pi * sd**2)) / 2 - own * self.positive


@dataclass(frozen=True)
class InnovationCovariance:
    """Correlated innovations: e(i) / sd(i) = sum over j < i of b(i, j) e(j) / sd(j) + u(i).

    The u are independent and standard normal. Any regression coefficients b, which are stored as
    `link`, give a valid covariance, and normal priors on them shrink it towards independence.
    """

    names: Sequence[str]
    dim: str
    size: Sequence[LogNormal]
    shock_regression_sd: float
    prefix: str = ""
    shock_regression: Mapping[str, float] = field(default_factory=dict)
    """The prior means of b that are not zero, by pair."""

    @property
    def coords(self) -> dict[str, list[str]]:
        pairs = [f"{later} ~ {earlier}" for earlier, later in combinations(self.names, 2)]
        square = {self.dim: list(self.names), f"other_{self.dim}": list(self.names)}
        return square | ({f"{self.dim}_pair": pairs} if pairs else {})

    @property
    def priors(self) -> dict[str, Prior]:
        priors = {f"{self.prefix}shock_sd": Prior.of(self.size, self.dim, positive=True)}
        if pairs := self.coords.get(f"{self.dim}_pair"):
            mean = np.array([self.shock_regression.get(pair, 0.0) for pair in pairs])
            prior = Prior(
                mean, np.full(len(pairs), self.shock_regression_sd), (f"{self.dim}_pair",)
            )
            priors[f"{self.prefix}link"] = prior
        return priors

    def whitener(self, values: Values) -> Tensor:
        """The lower triangular matrix that turns the innovations into the u."""
        if (covariance := values.get(f"{self.prefix}innovation_cov")) is not None:
            return np.linalg.inv(np.linalg.cholesky(covariance))
        k = len(self.names)
        triangle: Tensor = np.eye(k)
        if k > 1:
            earlier, later = np.triu_indices(k, 1)
            place = np.zeros((k, k), dtype=int)
            place[later, earlier] = np.arange(len(later))
            triangle = triangle - values[f"{self.prefix}link"][..., place] * np.tri(k, k, -1)
        return triangle / values[f"{self.prefix}shock_sd"][..., None, :]

    def covariance(self, values: Values, xp: ModuleType) -> Tensor:
        factor = xp.linalg.inv(self.whitener(values))
        return factor @ factor.mT


@dataclass(frozen=True)
class Phi:
    """phi(i, j) = scaled(i, j) sd(i) / sd(j), so that one prior suits series of any size.

    To be `stationary`, the scaled matrix S is divided by (1 + |S^16|^2)^(1/32), with the Frobenius
    norm. That norm bounds the eigenvalues' 16th powers, so every modulus ends below 1. Zeros
    stay, and a single coefficient of 0.9 changes by 0.001. A lower `highest_modulus` divides S in
    the norm, and takes the place of 1.

    To be `contracting`, each row's absolute values are made to sum to less than 1, which keeps
    every eigenvalue inside the unit circle (Gershgorin). The map is smooth and the identity near
    the prior's mean, and the edge lies infinitely far out, so no mass gathers there.

    Where the model fixes elements at zero, `phi_scaled` is a vector of the others.
    """

    names: Sequence[str]
    dim: str
    diagonal: Sequence[Normal]
    coupling: Coupling

    @property
    def free(self) -> Array:
        k = len(self.names)
        free = np.eye(k, dtype=bool) | (not self.coupling.diagonal)
        for pair in self.coupling.zeros:
            for name in pair:
                if name not in self.names:
                    raise InputError(
                        f"coupling.zeros names '{name}', which is not one of the component's "
                        f"series. {suggest(name, self.names)}"
                    )
            free[self.names.index(pair[0]), self.names.index(pair[1])] = False
        return free

    @property
    def diagonal_places(self) -> Array:
        """(series, flat element of `phi_scaled`)."""
        k = len(self.names)
        return np.eye(k * k)[:: k + 1][:, self.free.ravel()]

    @property
    def coords(self) -> dict[str, list[str]]:
        elements = [f"{self.names[i]} ~ {self.names[j]}" for i, j in np.argwhere(self.free)]
        return {"element": elements} if elements and not self.free.all() else {}

    @property
    def priors(self) -> dict[str, Prior]:
        own, free = Prior.of(self.diagonal, self.dim), self.free
        mean, sd = np.diag(own.mean), np.where(np.eye(len(free)), own.sd, self.coupling.phi_sd)
        if free.all():
            return {"phi_scaled": Prior(mean, sd, (self.dim, f"other_{self.dim}"))}
        return {"phi_scaled": Prior(mean[free], sd[free], ("element",))} if free.any() else {}

    def matrix(self, values: Values) -> Tensor:
        if "phi" in values:
            return values["phi"]
        sd, free = values["shock_sd"], self.free
        scaled: Tensor = values["phi_scaled"] if free.any() else 0.0
        if free.any() and not free.all():
            scaled = scaled[..., np.maximum(free.cumsum() - 1, 0).reshape(free.shape)] * free
        if self.coupling.contracting and free.any():
            scaled = self._contracted(scaled)
        elif self.coupling.stationary and free.any():
            power = scaled / self.coupling.highest_modulus
            for _ in range(4):
                power = power @ power
            scaled = scaled / (1 + (power**2).sum(axis=(-2, -1), keepdims=True)) ** (1 / 32)
        return scaled * sd[..., :, None] / sd[..., None, :]

    def _contracted(self, scaled: Tensor) -> Tensor:
        eye, mean = np.eye(len(self.names)), Prior.of(self.diagonal, self.dim).mean
        if (np.abs(mean) >= 1).any():
            raise InputError("With coupling.contracting, each phi.mean must be between -1 and 1.")
        own = (
            within_one((scaled * eye).sum(axis=-1), mean)[..., None] * self.free.diagonal()[:, None]
        )
        if not (self.free * (1 - eye)).any():
            return own * eye
        others = scaled * (1 - eye) * 2 / (1 - mean[:, None] ** 2)
        others = others / (1 + (len(eye) - 1) * (others**2).sum(axis=-1, keepdims=True)) ** 0.5
        return own * eye + others * (1 - own**2) / 2


def within_one(value: Tensor, centre: Array | float) -> Tensor:
    """A smooth map of the line onto (-1, 1) that keeps `centre`, and has a slope of 1 there."""
    far = (value - centre**3) / (1 - centre**2) ** 1.5
    return far / (1 + far**2) ** 0.5
