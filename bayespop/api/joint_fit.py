"""`JointFit`: the fits of several countries, which are forecast together."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from numbers import Integral
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayespop.api.fit import Fit, stored_fit
from bayespop.api.joint_checking import JointDiagnostics
from bayespop.api.joint_forecast import JointForecast
from bayespop.chunks import side_by_side
from bayespop.data.areas import Areas
from bayespop.data.dataset import Data, load
from bayespop.demography.grid import AGES, SEXES
from bayespop.errors import InputError
from bayespop.model.country_judgement import of_country, require_of_countries
from bayespop.model.model_file import Changes, override, with_judgement
from bayespop.model.settings import LONGEST_HORIZON, Settings, Uncertainty
from bayespop.progress import progress_bars
from bayespop.projection.countries import Country, common_start
from bayespop.projection.dataset import require_room
from bayespop.projection.forecast import prepare
from bayespop.projection.sums import Layout
from bayespop.projection.together import MOST_CELLS, together_dataset
from bayespop.reporting.summary import flags
from bayespop.results.store import provenance
from bayespop.results.sums import summed_history
from bayespop.simulation.innovations import ARMS, SAME_AS, Innovations
from bayespop.simulation.sharing import in_words, of_countries

_WORST = {"converged": "all", "r_hat": "max", "ess_bulk": "min", "ess_tail": "min"}
_WORST |= {"divergences": "sum", "bfmi": "min", "chains": "min", "draws": "min"}
_WORST |= {"inference": "min", "mc_error": "max", "acceptance": "min"}
_NAMED = 6
"""The most countries that a title or a sentence lists."""


@dataclass(frozen=True)
class About:
    """What a report needs to know of the data."""

    label: str
    simulated: bool
    only: None = None


@dataclass(frozen=True, eq=False, repr=False)
class JointFit:
    """The fits of several countries. Made by `bayespop.together`, as its result's `fit`.

    Attributes
    ----------
    folders : mapping of pathlib.Path
        By country, where its fits are stored.
    areas : Areas
    model : Settings
        Those of the run: its seed, [forecast] and [together], and judgement for the countries.
    left_out : mapping of str
        Why, for each country that could not be fitted.
    """

    folders: Mapping[str, Path]
    areas: Areas
    model: Settings
    left_out: Mapping[str, str]
    stored: tuple[About, pd.DataFrame] | None = None
    _data: dict[str, Data] = field(default_factory=dict)
    _verdicts: dict[str, tuple[dict[str, Any], pd.DataFrame]] = field(default_factory=dict)
    """What has been read of each country. Its posterior is too large to be kept with it."""

    @cached_property
    def countries(self) -> dict[str, Fit]:
        """Each country's own `Fit`."""
        return {code: self._fit(code) for code in self.folders}

    def _fit(self, code: str) -> Fit:
        fit = stored_fit(self.folders[code], self._all_data[code])
        self._verdicts[code] = fit.attrs, fit.diagnostics()
        return fit

    @property
    def _all_data(self) -> dict[str, Data]:
        for code in (code for code in self.folders if code not in self._data):
            self._data[code] = load(self.folders[code] / "data")
        return {code: self._data[code] for code in self.folders}

    @property
    def _all_verdicts(self) -> dict[str, tuple[dict[str, Any], pd.DataFrame]]:
        for code in (code for code in self.folders if code not in self._verdicts):
            self._fit(code)
        return {code: self._verdicts[code] for code in self.folders}

    @property
    def trees(self) -> dict[str, xr.DataTree]:
        """None of its own: each of `countries` has them."""
        return {}

    @property
    def data(self) -> About:
        """The name of the set of countries, and whether any is simulated."""
        if self.stored:
            return self.stored[0]
        names = [self.areas.name(code) for code in self.folders]
        label = _listed(names) if len(names) <= _NAMED else f"{len(names)} countries"
        simulated = any(one.simulated for one in self._all_data.values())
        return About(
            label + " (simulated)" * (simulated and "simulated" not in label.lower()), simulated
        )

    @property
    def converged(self) -> bool:
        """Whether every country's fit has converged."""
        return bool(self.diagnostics("country")["converged"].all())

    @property
    def flags(self) -> list[str]:
        """The warnings that nobody should read the results without."""
        return flags(self._attrs())

    def diagnostics(self, by: Literal["component", "country"] = "component") -> pd.DataFrame:
        """Tabulate the convergence diagnostics of the countries' fits.

        Parameters
        ----------
        by : {"component", "country"}, default "component"
            Each component's worst figures in any country, or those of every country.

        Returns
        -------
        pandas.DataFrame
        """
        if by not in ("component", "country"):
            raise InputError(f"by='{by}' is unknown. Choose from: component, country.")
        if self.stored:
            table = self.stored[1]
        else:
            each = {code: table for code, (_, table) in self._all_verdicts.items()}
            table = pd.concat(each, names=["country"])
        return table if by == "country" else table.groupby("component", sort=False).agg(_WORST)

    def diagnose(self) -> JointDiagnostics:
        """Say which countries' fits have converged.

        Returns
        -------
        JointDiagnostics
        """
        return JointDiagnostics(self.diagnostics("country"), self.folders)

    def forecast(
        self,
        to: int | None = None,
        draws: int | None = None,
        *,
        seed: int | None = None,
        uncertainty: Uncertainty | None = None,
        model: Changes | None = None,
        progress: bool = True,
    ) -> JointForecast:
        """Forecast the countries together, without fitting again.

        Parameters
        ----------
        to, draws, seed, uncertainty
            As in `Fit.forecast`.
        model : path or mapping, optional
            As in `Fit.forecast`. It may change [together]. A component's judgement is for every
            country, and that under [regions] for the one that it names.
        progress : bool, default True
            Show progress bars.

        Returns
        -------
        JointForecast
        """
        settings = with_judgement(self.model, model or {})
        changes = {"draws": draws, "seed": seed, "uncertainty": uncertainty}
        return self._forecast(override(settings, {"forecast": changes}), to, progress)

    def _forecast(
        self,
        settings: Settings,
        to: int | None,
        progress: bool,
        scratch: Path | None = None,
        independent: bool = False,
    ) -> JointForecast:
        codes, data = list(self.folders), self._all_data
        first, date, leads = common_start(
            [(one.jump_off, one.population_date) for one in data.values()]
        )
        if to is not None:
            if not (
                isinstance(to, Integral) and first < to <= first + LONGEST_HORIZON - max(leads)
            ):
                raise InputError(
                    f"The forecast cannot run to {to!r}: the countries start together from {first}."
                )
            settings = override(settings, {"forecast": {"horizon": to - first}})
        require_of_countries(settings, codes, self.areas)
        years, count = first + np.arange(settings.forecast.horizon + 1), settings.forecast.draws
        single = settings.together.single_ages
        if single == "auto":
            single = count * len(years) * len(codes) * len(SEXES) * len(AGES) <= MOST_CELLS
        require_room(count, len(years), scratch, len(codes), 0.6 if single else 0.07)
        arm = settings.forecast.uncertainty
        world = Innovations.of(settings.forecast_seed, count, ARMS[SAME_AS.get(arm, arm)])
        own = of_countries(world, codes, self.areas, None if independent else settings.together)

        def prepared(i: int) -> Country:
            fit = self._fit(code := codes[i])
            given = of_country(fit.model, settings, code, self.areas, int(leads[i]))
            try:
                made = prepare(fit.trees, fit.data.observations, given, own[i])
            except InputError as error:
                raise InputError(f"{code}: {error}") from None
            if given.has_targets:
                made.sentences.extend(s for one in made.forecasts.values() for s in one.sentences())
            for forecast in made.forecasts.values():
                forecast.keep_for_rates()
            return Country(code, made._replace(start=replace(made.start, compact=False)), leads[i])

        with progress_bars(progress) as bars:
            task, countries = bars.add_task("paths", total=len(codes), status="simulating"), []
            for country in side_by_side(prepared, range(len(codes))):
                countries.append(country)
                bars.advance(task)
            ages = np.concatenate([one.prepared.start.mother_ages for one in countries])
            layout = Layout(codes, self.areas, np.arange(ages.min(), ages.max() + 1), bool(single))
            advanced = partial(
                bars.advance, bars.add_task("forecast", total=count, status="projecting")
            )
            whole_world = settings.together.whole_world
            dataset = together_dataset(countries, layout, years, whole_world, advanced, scratch)
        made = replace(self, model=settings)
        dataset.attrs = made._attrs() | made._about(countries, layout, first, date, world)
        observations = {code: one.observations for code, one in data.items()}
        history = partial(summed_history, observations, self.areas, date, layout.mother_ages)
        return JointForecast(dataset, lambda: made, history)

    def _attrs(self) -> dict[str, Any]:
        """Those that carry the flags. Each country's own are under its name."""
        each = {code: attrs for code, (attrs, _) in self._all_verdicts.items()}

        def joined(key: str, between: str) -> str:
            lines = ((code, line) for code, own in each.items() for line in own[key].splitlines())
            return between.join(f"{code}: {line}" for code, line in lines)

        about, first = self.data, next(iter(self._all_data.values()))
        return provenance(first, self.model) | {
            "title": f"bayespop: {about.label}",
            "source": " ".join(dict.fromkeys(own["source"] for own in each.values())).strip(),
            "model": ", ".join(dict.fromkeys(own["model"] for own in each.values())),
            "inference": ", ".join(dict.fromkeys(own["inference"] for own in each.values())),
            "simulated": int(about.simulated),
            "converged": int(all(own["converged"] for own in each.values())),
            "convergence_problems": joined("convergence_problems", ". "),
            "doubts_of_data": joined("doubts_of_data", "\n"),
            "doubts_of_priors": joined("doubts_of_priors", " "),
            "caveats": "\n".join(
                f"LEFT OUT: no sum holds {code}, which could not be fitted. {' '.join(why.split())}"
                for code, why in self.left_out.items()
            ),
        }

    def _about(
        self, countries: list[Country], layout: Layout, first: int, date: str, world: Innovations
    ) -> dict[str, Any]:
        settings, day = self.model, f"1 {date[2:].capitalize()} {first}"
        lines = [in_words(settings.together, bool(self.areas.holding(layout.countries)))]
        if early := [one.code for one in countries if one.lead]:
            lines.append(
                f"All start from {day}. A forecast of its own leads there for {_listed(early)}."
            )
        if halves := [one.code for one in countries if one.lead % 1]:
            lines.append(
                f"In {_listed(halves)} people are counted half a year from that date. The start "
                "there is the mean of two years' people, and the rates are half a year older."
            )
        if settings.together.whole_world:
            lines.append(
                "They are the whole world: net migration sums to zero at every sex and age."
            )
        if not layout.single_ages:
            lines.append(
                "Countries and areas keep five-year groups in each draw. Their single ages follow "
                "from those by regression, and their rates by age are not kept."
            )
        if divided := [code for code, one in self._all_data.items() if one.regional]:
            lines.append(f"The regions of {_listed(divided)} are not forecast.")
        lines += [f"{one.code}: {line}" for one in countries for line in one.prepared.sentences]
        warned = (
            f"{mark}: in {one.code}, {rest}"
            for one in countries
            for mark, _, rest in (line.partition(": ") for line in one.prepared.warnings)
        )
        found = {
            "units_are": "country",
            "population_date": date,
            "jump_off": first,
            "male_share_of_births": np.mean(
                [one.prepared.start.male_share_of_births for one in countries]
            ),
            "judgement": "\n".join(lines),
            "warnings": "\n".join(warned),
            "forecast_seed": settings.forecast_seed,
            "innovations_seed": str(world.seed),
            "uncertainty": settings.forecast.uncertainty,
        }
        if all(one.prepared.start.chance for one in countries) and world.sources.chance:
            found["chance_seed"] = str(world.for_part("queries").seed)
        return found | ({"what_if": settings.forecast.what_if} if settings.forecast.what_if else {})

    def __repr__(self) -> str:
        return f"Fits of {self.data.label}{'' if self.converged else '. NOT CONVERGED'}"


def _listed(names: list[str]) -> str:
    names = (
        names if len(names) <= _NAMED else [*names[: _NAMED - 1], f"{len(names) - _NAMED + 1} more"]
    )
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))
