"""The schema of a model file. docs/model-file.md describes each key."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

type CurveParameter = Literal["A", "B", "C", "D", "E", "F", "G", "H"]
type Uncertainty = Literal["posterior", "plug-in"]

MOST_DRAWS = 1_000_000
LONGEST_HORIZON = 300


def _ascending[T: tuple[float, float]](pair: T) -> T:
    if not pair[0] < pair[1]:
        raise ValueError("the first number must be below the second")
    return pair


# Strict, so that `true` or "3" is a mistake and not a number.
Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Whole = Annotated[int, Field(strict=True)]
Positive = Annotated[Number, Field(gt=0)]
Share = Annotated[Number, Field(ge=0, le=1)]
Bound = Annotated[float, Field(strict=True)]
Range = Annotated[tuple[Bound, Bound], AfterValidator(_ascending)]
Seed = Annotated[Whole, Field(ge=0, lt=2**63)]
MotherAge = Annotated[Whole, Field(ge=10, le=65)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Normal(Section):
    mean: Number
    sd: Positive


class LogNormal(Section):
    median: Positive
    log_sd: Positive


class Series(Section):
    """Priors of one quantity that moves on the log scale."""

    level: LogNormal
    shock: LogNormal
    phi: Normal
    drift: Normal | Literal[False] = False
    pull: Annotated[Number, Field(ge=0, lt=1)] = 0.0

    @model_validator(mode="after")
    def _one_kind_of_trend(self) -> Self:
        if self.drift and self.pull:
            raise ValueError("a series has a drift or a pull, not both: set one to false or 0")
        return self


class Coupling(Section):
    """Priors of what ties the series of a VAR together."""

    phi_sd: Positive
    link_sd: Positive


class JumpOff(Section):
    smooth_sd: Positive
    smooth_ages: Positive
    rough_sd: Positive
    yearly_change: Positive
    half_life: Positive


class FertilityBounds(Section):
    tfr: Range
    mean_age: Range
    variance: Range


class Fertility(Section):
    ages: Annotated[tuple[MotherAge, MotherAge], AfterValidator(_ascending)]
    minimum_age: Annotated[Number, Field(ge=0)]
    sex_ratio_at_birth: Positive
    tfr: Series
    mean_age: Series
    variance: Series
    coupling: Coupling
    jump_off: JumpOff
    bounds: FertilityBounds

    @model_validator(mode="after")
    def _curve_covers_the_ages(self) -> Self:
        if self.minimum_age > self.ages[0]:
            raise ValueError(
                f"minimum_age ({self.minimum_age:g}) is above the first of ages ({self.ages[0]}), "
                "where the curve would allow no births: lower the one or raise the other"
            )
        if self.bounds.mean_age[0] <= self.minimum_age:
            raise ValueError("the lower bound of mean_age must be above minimum_age")
        return self


class BySex(Section):
    """A curve parameter as the sexes' geometric mean, and the ratio of men's to women's."""

    both: Series
    ratio: Series


class Spline(Section):
    first_age: Annotated[Whole, Field(ge=1, le=60)]
    knots: Annotated[Whole, Field(ge=3, le=30)]
    level_sd: Positive
    trend_sd: Positive
    trend_damping: Annotated[Number, Field(ge=0, lt=1)]


class MortalityBounds(Section):
    e0: Range
    sex_gap: Range


class Mortality(Section):
    moving: Annotated[tuple[CurveParameter, ...], Field(min_length=1)]
    overdispersion: Annotated[Number, Field(ge=0, le=1)]
    A: BySex
    B: BySex
    C: BySex
    D: BySex
    E: BySex
    F: BySex
    G: BySex
    H: BySex
    spline: Spline
    coupling: Coupling
    jump_off: JumpOff
    bounds: MortalityBounds


class GrossFlow(Section):
    level: LogNormal
    level_shock: LogNormal
    shock: LogNormal
    phi: Normal


class NetFlow(Section):
    level: Normal
    level_shock: LogNormal
    shock: LogNormal
    phi: Normal
    noise: Positive


class Schedule(Section):
    years: Annotated[Whole, Field(ge=3)]
    last_age: Annotated[Whole, Field(ge=50, le=100)]
    misfit: Positive
    child_level: LogNormal
    child_decline: LogNormal
    peak_age: LogNormal
    ascent: LogNormal
    descent: LogNormal
    male_share: Normal
    male_share_sd: LogNormal


class MigrationBounds(Section):
    net_rate: Range


class Migration(Section):
    flows: Literal["auto", "gross", "net"]
    level_pull: Annotated[Number, Field(gt=0, le=1)]
    gross: GrossFlow
    net: NetFlow
    coupling: Coupling
    schedule: Schedule
    bounds: MigrationBounds


class Window(Section):
    years: Annotated[Whole, Field(ge=10)]
    first_year: Whole | None = None
    last_year: Whole | None = None


class Sampler(Section):
    chains: Annotated[Whole, Field(ge=2, le=64)]
    tune: Annotated[Whole, Field(ge=10)]
    draws: Annotated[Whole, Field(ge=10)]
    target_accept: Annotated[Number, Field(gt=0, lt=1)]
    retries: Annotated[Whole, Field(ge=0, le=5)]


class Convergence(Section):
    max_rhat: Annotated[Number, Field(gt=1)]
    min_ess_bulk: Positive
    min_ess_tail: Positive
    max_divergences: Annotated[Whole, Field(ge=0)]
    min_bfmi: Share


class Projection(Section):
    horizon: Annotated[Whole, Field(ge=1, le=LONGEST_HORIZON)]
    draws: Annotated[Whole, Field(ge=1, le=MOST_DRAWS)]
    uncertainty: Uncertainty
    seed: Seed | None = None


class Settings(Section):
    """A whole model file."""

    name: str
    seed: Seed
    window: Window
    sampler: Sampler
    convergence: Convergence
    forecast: Projection
    fertility: Fertility
    mortality: Mortality
    migration: Migration

    @property
    def forecast_seed(self) -> int:
        return self.seed if self.forecast.seed is None else self.forecast.seed
