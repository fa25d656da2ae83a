"""The schema of a model file. docs/reference/model-file.md describes each key."""

import re
from itertools import pairwise
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, model_validator

from bayespop.data.events import Events, Window
from bayespop.data.migrants import Migrants, migrants
from bayespop.data.observations import Observations
from bayespop.errors import suggest
from bayespop.model.assumptions import Assumptions, ScaledError
from bayespop.model.beliefs import (
    Align,
    Development,
    FlowTarget,
    SignedTarget,
    Target,
    by_year,
    require_agreement,
)
from bayespop.model.regions.settings import Regional
from bayespop.model.schema import (
    LogNormal,
    Normal,
    Number,
    Positive,
    Range,
    Section,
    Seed,
    Share,
    Switch,
    Whole,
    ascending,
)

type CurveParameter = Literal["A", "B", "C", "D", "E", "F", "G", "H"]
type Inference = Literal["nuts", "laplace"]
type Uncertainty = Literal[
    "posterior",
    "plug-in",
    "phi known",
    "phi uncertain",
    "source 1",
    "sources 1-2",
    "sources 1-3",
    "sources 1-4",
    "without chance",
    "chance alone",
    "fertility alone",
    "mortality alone",
    "migration alone",
    "two-stage, phi drawn",
    "two-stage, phi known",
]
"""The arms of `compare` that have draws."""

COMPONENTS = ("fertility", "mortality", "migration")
LEVELS_SHARED = ("world", "continent", "subregion")
MOST_DRAWS = 1_000_000
LONGEST_HORIZON = 300

MotherAge = Annotated[Whole, Field(ge=10, le=65)]


class ByLevel(Section):
    """A function of a series' level: straight between the points, and flat beyond them."""

    at: Annotated[tuple[Positive, ...], Field(min_length=2)]
    value: tuple[Number, ...]
    sd: tuple[Annotated[Number, Field(ge=0)], ...] | Literal[False] = False

    @model_validator(mode="after")
    def _points_rise(self) -> Self:
        if len(self.at) != len(self.value) or any(a >= b for a, b in pairwise(self.at)):
            raise ValueError("at must rise, and value must have a number for each of its levels")
        if self.sd and len(self.sd) != len(self.at):
            raise ValueError("sd must have a number for each of the levels in at")
        return self


type ByLevels = dict[str, ByLevel] | Literal[False]


class Series(Section):
    """Priors of one quantity that moves on the log scale."""

    level: LogNormal
    shock: LogNormal
    phi: Normal
    drift: Normal | Literal[False] = False
    pull: Annotated[Number, Field(ge=0, lt=1)] = 0.0
    start: LogNormal | Literal[False] = False
    drift_by_level: ByLevels = False
    shock_phi_correlation: Annotated[Number, Field(gt=-1, lt=1)] = 0.0
    pace: LogNormal | Literal[False] = False

    @model_validator(mode="after")
    def _one_kind_of_trend(self) -> Self:
        if self.drift and self.pull:
            raise ValueError("a series has a drift or a pull, not both: set one to false or 0")
        return self


class Coupling(Section):
    """Priors of what ties the series of a VAR together."""

    phi_sd: Positive
    shock_regression_sd: Positive
    zeros: tuple[tuple[str, str], ...] = ()
    diagonal: Switch = False
    stationary: Switch = False
    highest_modulus: Annotated[Number, Field(gt=0, le=1)] = 1.0
    shock_regression: dict[str, Number] | Literal[False] = False
    log_shock_by_level: ByLevels = False
    turbulence: Annotated[Number, Field(ge=0, le=2)] = 0.0
    centred_spells: Switch = False
    contracting: Switch = False
    irreversible: Switch = False
    pace_half_life: Positive = 10.0
    shock_half_life: Positive | Literal[False] = False


class Years(Section):
    """A component's own window, within that of the whole model."""

    years: Annotated[Whole, Field(ge=10)] | None = None
    first_year: Whole | None = None
    skip_years: tuple[Whole, ...] = ()


class HoldWidth(Section):
    from_year: Whole | None = None
    after_years: Annotated[Whole, Field(ge=1)] | None = None

    @model_validator(mode="after")
    def _one_way_to_say_when(self) -> Self:
        if (self.from_year is None) == (self.after_years is None):
            raise ValueError("give from_year or after_years, and not both")
        return self


class Judged(Section):
    """What every component has."""

    window: Years = Years()
    hold_width: HoldWidth | Literal[False] = False
    targets: Any
    paths: Any
    most_sds: Positive = 6.0

    @model_validator(mode="after")
    def _judgement_agrees(self) -> Self:
        require_agreement(self.targets, self.paths)
        return self


class JumpOff(Section):
    smooth_sd: Positive
    smooth_ages: Positive
    rough_sd: Positive
    yearly_change: Positive
    half_life: Positive
    uncertain: Switch = False


class FertilityBounds(Section):
    tfr: Range
    mean_age: Range
    variance: Range


class FertilityTargets(Section):
    tfr: Target = False


class Transitory(Section):
    size: dict[Literal["tfr", "mean_age", "variance"], Share]
    degrees: Annotated[Number, Field(ge=1)]
    limits: Range | Literal[False] = False


class Fertility(Judged):
    method: Literal["bayesian", "random-walk"] = "bayesian"
    ages: Annotated[tuple[MotherAge, MotherAge], AfterValidator(ascending)]
    minimum_age: Annotated[Number, Field(ge=0)]
    sex_ratio_at_birth: Positive
    tfr: Series
    mean_age: Series
    variance: Series
    coupling: Coupling
    jump_off: JumpOff
    bounds: FertilityBounds
    targets: FertilityTargets = FertilityTargets()
    paths: FertilityTargets = FertilityTargets()
    logit: Range | Literal[False] = False
    most_rise: Positive | Literal[False] = False
    transitory_shocks: Transitory | Literal[False] = False
    effective_events: Positive | Literal[False] = False

    @model_validator(mode="after")
    def _logit_holds_the_prior(self) -> Self:
        if self.logit and not 0 <= self.logit[0] < self.tfr.level.median < self.logit[1] < 100:
            raise ValueError(
                f"the limits of logit must be from 0 to under 100, and on either side of "
                f"tfr.level.median ({self.tfr.level.median:g})"
            )
        return self

    @model_validator(mode="after")
    def _logit_has_no_levels(self) -> Self:
        by_level = [s.drift_by_level for s in (self.tfr, self.mean_age, self.variance)]
        if self.logit and any([*by_level, self.coupling.log_shock_by_level]):
            raise ValueError("logit cannot go with drift_by_level or log_shock_by_level")
        return self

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


class MortalityTargets(Section):
    """Life expectancy at any other age is named as in `e65_male`."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Target] = Field(init=False)

    e0_female: Target = False
    e0_male: Target = False

    @model_validator(mode="before")
    @classmethod
    def _life_expectancies(cls, keys: Any) -> Any:
        for key in keys if isinstance(keys, dict) else ():
            if not re.fullmatch("e([1-9]?[0-9])_(fe)?male", key):
                known = suggest(key, ["e0_female", "e0_male", "e65_female", "e65_male"])
                raise ValueError(f"unknown key '{key}'. {known} Other ages are written alike")
        return keys


class E0Model(Section):
    growth: Normal
    phi2: Normal
    shock: LogNormal
    shock_regression_sd: Positive


class TransitoryMortality(Section):
    size: dict[CurveParameter, Share]
    degrees: Annotated[Number, Field(ge=1)]
    limits: Range | Literal[False]
    crisis: dict[CurveParameter, Positive] | Literal[False] = False


class Crises(Section):
    """Wars and epidemics that pass. `chance` and `size` are by the level of child mortality."""

    least_rise: Positive
    least_sds: Positive = 3.0
    struck: tuple[CurveParameter, ...] = ("D", "G")
    longest: Annotated[Whole, Field(ge=1)]
    chance: ByLevel | Literal[False] = False
    size: ByLevel | Literal[False] = False


class Mortality(Judged):
    method: Literal["bayesian", "lee-carter", "product-ratio", "random-walk"] = "bayesian"
    moving: Annotated[tuple[CurveParameter, ...], Field(min_length=1)]
    constant_ratios: tuple[CurveParameter, ...] = ()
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
    targets: MortalityTargets = MortalityTargets()
    paths: MortalityTargets = MortalityTargets()
    e0_model: E0Model | Literal[False] = False
    transitory_shocks: TransitoryMortality | Literal[False] = False
    crises: Crises | Literal[False] = False
    effective_events: Positive | Literal[False] = False

    @model_validator(mode="after")
    def _struck_moves(self) -> Self:
        """The usual ones may stand still, so that a file need only say what is `moving`."""
        usual = Crises.model_fields["struck"].default
        for name in self.crises.struck if self.crises else ():
            if name not in (*self.moving, *usual):
                raise ValueError(f"crises.struck has {name}, which is not one of those moving")
        return self


class GrossFlow(Section):
    level: LogNormal
    level_shock: LogNormal
    shock: LogNormal
    phi: Normal


class Standing(Section):
    """What adds to the long-run level, by the years that e0 is `behind` that of the leaders."""

    leaders: Positive
    year: Whole
    gain: Number
    behind: ByLevel


class NetFlow(Section):
    level: Normal
    level_shock: LogNormal
    shock: LogNormal
    phi: Normal
    noise: Positive
    pull: Annotated[Number, Field(gt=0, le=1)] | Literal[False] = False
    standing: Standing | Literal[False] = False
    standing_years: Annotated[Whole, Field(ge=1)] = 10
    shocks_correlation: Annotated[Number, Field(gt=-1, lt=1)] = 0.0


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
    robust: Switch = False


class MigrationBounds(Section):
    net_rate: Range


class MigrationTargets(Section):
    immigration: FlowTarget = False
    emigration: FlowTarget = False
    net_migration: SignedTarget = False

    @model_validator(mode="after")
    def _net_or_gross(self) -> Self:
        if self.net_migration and (self.immigration or self.emigration):
            raise ValueError("give net_migration or the gross flows, not both")
        return self


class Arma(Section):
    phi: Normal
    shock: LogNormal
    noise: LogNormal
    drift: Normal


class Departures(Section):
    years: Annotated[Whole, Field(ge=3)]
    smooth_ages: Positive
    gain: Share
    half_life: Positive
    size_log_sd: Annotated[Number, Field(ge=0, le=2)]
    usual_size: Positive | Literal[False] = False
    size_half_life: Positive = 10.0


class Migration(Judged):
    method: Literal["bayesian", "ar1", "random-walk"] = "bayesian"
    flows: Literal["auto", "gross", "net"]
    level_pull: Annotated[Number, Field(gt=0, le=1)]
    gross: GrossFlow
    net: NetFlow
    coupling: Coupling
    schedule: Schedule
    bounds: MigrationBounds
    targets: MigrationTargets = MigrationTargets()
    paths: MigrationTargets = MigrationTargets()
    per_capita: Switch = True
    compounding: Switch = True
    cohort_emigration: Switch = False
    highest_rate: Positive | Literal[False] = False
    most_growth: Annotated[Number, Field(ge=1)] | Literal[False] = False
    most_leaving: Annotated[Number, Field(gt=0, le=1)] | Literal[False] = False
    arma: Arma | Literal[False] = False
    departures: Departures | Literal[False] = False


class SharedYears(Section):
    years: Annotated[Whole, Field(ge=10)]
    first_year: Whole | None = None
    last_year: Whole | None = None
    skip_years: tuple[Whole, ...] = ()
    totals: Switch = False


class Sampler(Section):
    chains: Annotated[Whole, Field(ge=2, le=64)]
    tune: Annotated[Whole, Field(ge=10)]
    draws: Annotated[Whole, Field(ge=10)]
    target_accept: Annotated[Number, Field(gt=0, lt=1)]
    retries: Annotated[Whole, Field(ge=0, le=5)]
    first_depth: Annotated[Whole, Field(ge=1, le=10)] = 10


class Laplace(Section):
    draws: Annotated[Whole, Field(ge=10)] = 150
    max_error: Positive = 0.2
    min_acceptance: Share = 0.5
    max_rhat: Annotated[Number, Field(gt=1)] = 1.05
    min_ess_bulk: Positive = 100.0
    min_ess_tail: Positive = 50.0


class Convergence(Section):
    max_rhat: Annotated[Number, Field(gt=1)]
    min_ess_bulk: Positive
    min_ess_tail: Positive
    max_divergences: Annotated[Whole, Field(ge=0)]
    min_bfmi: Share


def _arm(name: object) -> object:
    """As a shell would have it: phi-known is "phi known"."""
    letters = {re.sub(r"[\W_]", "", arm): arm for arm in get_args(Uncertainty.__value__)}
    return letters.get(re.sub(r"[\W_]", "", name), name) if isinstance(name, str) else name


class Projection(Section):
    horizon: Annotated[Whole, Field(ge=1, le=LONGEST_HORIZON)]
    draws: Annotated[Whole, Field(ge=1, le=MOST_DRAWS)]
    regional_draws: Annotated[Whole, Field(ge=1, le=MOST_DRAWS)] | Literal[False] = False
    uncertainty: Annotated[Uncertainty, BeforeValidator(_arm)]
    precision: Literal["full", "compact"] = "full"
    chance: Switch = False
    age_group_sd: Annotated[Number, Field(ge=0, le=0.5)] = 0.0
    seed: Seed | None = None
    what_if: str = ""


class Pooled(Section):
    """Where a model's priors were learnt."""

    populations: tuple[str, ...]
    sources: tuple[str, ...]
    last_year: Whole
    converged: Switch
    simulated: Switch = False
    seen: dict[Literal["tfr", "e0", "net_rate"], Range]
    between_components: dict[str, Normal] = Field(default_factory=dict)


class Shares(Section):
    """The means of a Dirichlet distribution. The rest of the variance is a country's own."""

    world: Share = 0.0
    continent: Share = 0.0
    subregion: Share = 0.0
    concentration: Positive | Literal[False] = False

    @model_validator(mode="after")
    def _at_most_all(self) -> Self:
        if self.world + self.continent + self.subregion > 1 + 1e-9:
            raise ValueError("the shares of world, continent and subregion add up to more than 1")
        return self


class Shared(Section):
    shocks: Shares = Shares()
    pace: Shares | Literal[False] = False


class Together(Section):
    """How countries that are forecast together are tied. Shares left out are the default's."""

    fertility: Shared | Literal[False] = False
    mortality: Shared | Literal[False] = False
    migration: Shared | Literal[False] = False
    whole_world: Switch = False
    single_ages: Switch | Literal["auto"] = "auto"


class Pooling(Section):
    """What `pool` takes as given, by series."""

    years: Annotated[Whole, Field(ge=15)]
    knots: dict[str, Annotated[tuple[Positive, ...], Field(min_length=2)]]
    pull: dict[str, LogNormal]
    catching_up: dict[str, Range]
    transitory: tuple[str, ...]
    pace_loading: Share
    deviation_ratio: LogNormal
    together: tuple[str, ...] = ("tfr", "A both", "G both")
    shared: LogNormal = LogNormal(median=0.1, log_sd=1.2)
    pace_shared: LogNormal = LogNormal(median=1.0, log_sd=0.7)


class Settings(Section):
    """A whole model file."""

    name: str
    seed: Seed
    seed_by_data: Switch = False
    unusual: tuple[str, ...] = ()
    targets_set_in: Whole | None = None
    priors_set_in: Whole | Literal[False] = False
    pooled: Pooled | Literal[False] = False
    pooling: Pooling | Literal[False] = False
    window: SharedYears
    inference: Inference = "nuts"
    sampler: Sampler
    laplace: Laplace = Laplace()
    convergence: Convergence
    forecast: Projection
    fertility: Fertility
    mortality: Mortality
    migration: Migration
    regions: Regional = Regional()
    together: Together = Together()
    developments: tuple[Development, ...] = ()
    align: Align | Literal[False] = False
    assumptions: Assumptions | Literal[False] = False
    scaled_error: ScaledError | Literal[False] = False

    @property
    def has_targets(self) -> bool:
        sections = (getattr(self, name) for name in COMPONENTS)
        stated = [given for one in sections for _, given in (*one.targets, *one.paths)]
        stated += [self.regions.targets, self.regions.paths, self.developments, self.align]
        return any(stated) or bool(self.assumptions and self.scaled_error)

    @property
    def beyond_targets(self) -> list[str]:
        """The keys of the nation's judgement that is more than plain targets."""
        keys = []
        for name in COMPONENTS:
            section = getattr(self, name)
            keys += [f"{name}.paths.{one}" for one in by_year(section.paths)]
            for one, given in by_year(section.targets).items():
                is_plain = all(isinstance(value, float) for value in given.values())
                keys += [f"{name}.targets.{one}"] * (not is_plain)
        abroad = any(one.origin == "abroad" for one in self.developments)
        return keys + ["developments"] * abroad + ["align"] * bool(self.align)

    def window_of(self, component: str) -> Window:
        """The later of the two first years, and the years that either leaves out."""
        section, shared = getattr(self, component).window, self.window
        firsts = [year for year in (section.first_year, shared.first_year) if year is not None]
        breaks = self.regions.skip_years + self.regions.censuses if component == "migration" else ()
        return Window(
            years=section.years or shared.years,
            first_year=max(firsts, default=None),
            skip_years=tuple(sorted({*section.skip_years, *shared.skip_years, *breaks})),
            totals=shared.totals,
        )

    def births(self, observed: Observations) -> Events:
        births = observed.births(self.window_of("fertility"), self.fertility.ages)
        return births.weighed_as(self.fertility.effective_events)

    def deaths(self, observed: Observations) -> Events:
        return observed.deaths(self.window_of("mortality")).weighed_as(
            self.mortality.effective_events
        )

    def migrants(self, observed: Observations) -> Migrants:
        section, sex_ratio = self.migration, self.fertility.sex_ratio_at_birth
        window = self.window_of("migration")
        return migrants(observed, window, section.flows, section.schedule.years, sex_ratio)

    def keyed(self, seed: int, observed: Observations) -> int:
        """The seed of this population's own random numbers."""
        return seed + (observed.fingerprint << 63) if self.seed_by_data else seed

    @property
    def forecast_seed(self) -> int:
        return self.seed if self.forecast.seed is None else self.forecast.seed
