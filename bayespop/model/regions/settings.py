"""The section [regions] of a model file. docs/methods/regions.md gives each key's equation."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from bayespop.model.beliefs import RegionalTargets, require_agreement
from bayespop.model.schema import (
    LogNormal,
    Normal,
    Number,
    Positive,
    Range,
    Section,
    Share,
    Switch,
    Whole,
    Year,
)
from bayespop.model.streams import GroupStream, StreamName


class RegionalSeries(Section):
    """Priors of one component's departures. The defaults are those of the first regional runs."""

    level: LogNormal
    shock: LogNormal
    logit_phi: Normal = Normal(mean=2.0, sd=0.8)
    noise: LogNormal = LogNormal(median=1.0, log_sd=0.2)
    size_elasticity: Normal = Normal(mean=0.1, sd=0.15)
    volatility: LogNormal = LogNormal(median=0.25, log_sd=0.4)
    size_slope: Normal | Literal[False] = False
    reference_size: Positive | Literal[False] = False
    level_loading: LogNormal | Literal[False] = False
    level_half_life: LogNormal | Literal[False] = False


class RegionalMigration(RegionalSeries):
    logit_phi: Normal = Normal(mean=1.2, sd=0.8)
    noise: LogNormal = LogNormal(median=1.0, log_sd=0.6)


def _sizes(level: float, shock: float) -> dict[str, Any]:
    return {
        "level": LogNormal(median=level, log_sd=0.7),
        "shock": LogNormal(median=shock, log_sd=0.7),
    }


class Moves(Section):
    """Who moves, by sex and age, and whom the nation's migrants reach."""

    movers: Annotated[Positive, Field(le=1)] = 0.06
    reach_sd: Positive = 0.3
    reach_limits: Range = (0.2, 3.0)
    gains_compound: Switch = True
    usual_mobility: Annotated[Positive, Field(le=1)] = 0.2
    last_age: Annotated[Whole, Field(ge=30, le=100)] = 84
    fewest_people: Positive = 20.0
    highest_rate: Positive = 0.6
    memory_half_life: Positive = 7.0
    broad_ages: Positive = 2.5
    noise_weight: Positive | Literal[False] = False
    half_life: Positive | Literal[False] = False
    uncertain: Switch = False
    smooth_ages: Positive = 1.5
    gain: Share = 0.15
    size_log_sd: Annotated[Number, Field(ge=0, le=2)] = 0.3


class Mothers(Section):
    """How a region's mothers' ages depart from the nation's."""

    prior_births: Positive = 30.0
    variance: Positive = 28.0


class Groups(Section):
    """How groups differ more than regions do, and any regressions of their immigrants."""

    spread: Positive = 1.0
    streams: dict[StreamName, GroupStream] = Field(default_factory=dict)
    series: dict[str, dict[Year, Number]] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _series_of_streams(self) -> Self:
        if bool(self.series) != bool(self.streams):
            raise ValueError("streams and series go together: the series has the streams' counts")
        return self


class Regional(Section):
    method: Literal["bayesian", "hamilton-perry", "none"] = "bayesian"
    years: Annotated[Whole, Field(ge=3, le=30)] = 20
    skip_years: tuple[Whole, ...] = ()
    find_breaks: Switch = True
    censuses: tuple[Whole, ...] = ()
    whole_people: Switch = False
    half_life: Positive = 50.0
    small_size: Positive | Literal[False] = False
    highest_phi: Annotated[Number, Field(gt=0, lt=1)] = 0.97
    fertility: RegionalSeries = RegionalSeries(**_sizes(0.07, 0.012))
    mortality: RegionalSeries = RegionalSeries(**_sizes(0.06, 0.008))
    migration: RegionalMigration = RegionalMigration(**_sizes(3.0, 1.5))
    moves: Moves = Moves()
    mothers: Mothers = Mothers()
    groups: Groups = Groups()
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
