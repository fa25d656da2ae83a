"""The section [regions] of a model file."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from bayespop.model.beliefs import RegionalTargets, require_agreement
from bayespop.model.schema import LogNormal, Positive, Section, Switch, Whole


class RegionalSeries(Section):
    """Priors of the sds of the regions' lasting departures and of their yearly shocks."""

    level: LogNormal
    shock: LogNormal


def _regional(level: float, shock: float) -> RegionalSeries:
    return RegionalSeries(
        level=LogNormal(median=level, log_sd=0.7), shock=LogNormal(median=shock, log_sd=0.7)
    )


class Regional(Section):
    method: Literal["bayesian", "hamilton-perry", "none"] = "bayesian"
    years: Annotated[Whole, Field(ge=3, le=30)] = 20
    skip_years: tuple[Whole, ...] = ()
    find_breaks: Switch = True
    censuses: tuple[Whole, ...] = ()
    half_life: Positive = 50.0
    fertility: RegionalSeries = _regional(0.07, 0.012)
    mortality: RegionalSeries = _regional(0.06, 0.008)
    migration: RegionalSeries = _regional(3.0, 1.5)
    targets: dict[str, RegionalTargets] = Field(default_factory=dict)
    paths: dict[str, RegionalTargets] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _judgement_agrees(self) -> Self:
        for region, paths in self.paths.items():
            try:
                require_agreement(self.targets.get(region, ()), paths)
            except ValueError as error:
                raise ValueError(f"for {region}, {error}") from None
        return self
