"""`backtest_together`."""

import os
from collections.abc import Iterable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from bayespop.api.backtesting import JOBS, Backtest, study_folder
from bayespop.api.pooling import pool_settings, populations_of
from bayespop.api.sources import DataSources
from bayespop.api.together import areas_for, fitted_countries
from bayespop.data.areas import Areas
from bayespop.data.io.reading.tidy import Table
from bayespop.data.selection import Selection, select
from bayespop.errors import InputError
from bayespop.evaluation.backtest.jobs import Kept, has_later_priors, has_later_targets
from bayespop.evaluation.backtest.study import priors_at
from bayespop.evaluation.cluster import Cluster
from bayespop.evaluation.together import ARMS, kinds_of, of_sums, scored
from bayespop.model.model_file import ModelSource, load_settings, override
from bayespop.model.settings import LONGEST_HORIZON, Inference
from bayespop.progress import progress_bars
from bayespop.reporting.summary import as_plain_text
from bayespop.results.atomic import write_file
from bayespop.results.sums import summed_history
from bayespop.spreadsheets import inert_csv

_PAST_THE_LEAD = 2
"""The years more that the mean over a period needs."""


class JointBacktest:
    """The scores of sums of countries, together and as if independent.

    Attributes
    ----------
    cases : pandas.DataFrame
        A row for each arm, indicator, area, origin and lead. Scores are of logarithms.
    flags : list of str
        The warnings that nobody should read the results without.
    """

    def __init__(self, cases: pd.DataFrame, flags: list[str]) -> None:
        self.cases, self.flags = cases, flags

    def table(self, by: str | Iterable[str] = ()) -> pd.DataFrame:
        """Mean scores by the kind of area, indicator and arm. An area of one country is no sum.

        Parameters
        ----------
        by : str or iterable of str, optional
            Any of "lead", "origin" and "data", which is the area.

        Returns
        -------
        pandas.DataFrame
        """
        keys = [*(dim.replace("data", "area") for dim in Backtest.splits(by)), "kind", "indicator"]
        scores = ["crps", "error", "coverage_80", "coverage_95"]
        groups = self.cases[self.cases["countries"] > 1].groupby([*keys, "arm"], sort=False)
        table = groups[scores].mean().assign(cases=groups.size())
        table.insert(1, "crps_ratio", table["crps"] / table["crps"].xs(ARMS[1], level="arm"))
        return table.reset_index().sort_values(keys, kind="stable", ignore_index=True)

    def printout(self, by: str | Iterable[str] = ()) -> list[str | pd.DataFrame]:
        """What ``bayespop backtest --together`` prints.

        Parameters
        ----------
        by : str or iterable of str, optional
            As in `table`.

        Returns
        -------
        list of str and pandas.DataFrame
            Paragraphs, and tables of text.
        """
        table = self.table(by)
        forms = {
            "crps": ".4f",
            "crps_ratio": ".3f",
            "error": "z.4f",
            "coverage_80": ".0%",
            "coverage_95": ".0%",
        }
        text = table.astype(str).assign(
            **{k: table[k].map(f"{{:{f}}}".format) for k, f in forms.items()}
        )
        about = (
            "Scores of the sums' logarithms. The ratio is over the CRPS of independent countries."
        )
        return [about, text.set_index(text.columns[0])]

    def __repr__(self) -> str:
        return as_plain_text([*self.printout(), *self.flags])


def backtest_together(
    data: DataSources,
    origins: Selection,
    out: str | os.PathLike[str],
    model: ModelSource = "default",
    *,
    areas: Table | None = None,
    leads: Selection = (5, 10, 15, 20),
    draws: int = 1000,
    seed: int | None = None,
    inference: Inference | None = None,
    pool: DataSources | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: bool = True,
) -> JointBacktest:
    """Forecast countries together from past years, and score their sums.

    Parameters
    ----------
    data : list or mapping of paths or Data
        The countries. A folder of data folders stands for them all.
    origins : int, str or iterable of int
        The last years whose events are used.
    out : path
        A folder that gets scores.csv and summary.csv, and keeps the fits, so that the call resumes.
    model : str, path or mapping, default "default"
    areas : path or pandas.DataFrame, optional
        As in `together`.
    leads, draws, seed, inference, pool, scheduler, workers, progress
        As in `backtest`. Rates that are given by period are scored at their middle years.

    Returns
    -------
    JointBacktest

    Raises
    ------
    InputError
        Where the data hold no outcome at any of the leads.
    """
    cluster, countries, folder = (
        Cluster(scheduler, workers),
        populations_of(data),
        study_folder(out),
    )
    areas, world = areas_for(data, areas), {} if pool is None else populations_of(pool)
    last = min(one.jump_off for one in countries.values()) - 1
    ahead = select(leads, np.arange(1, LONGEST_HORIZON - 9), "lead")
    tables, flags, kept = [], list[str](), Kept(folder / JOBS)
    for origin in select(origins, np.arange(1500, last + 1), "origin").tolist():
        priors = None
        if world:
            known = None if areas is None else Areas.read(areas)
            with progress_bars(progress) as bars:
                priors = priors_at(
                    origin, world, pool_settings(inference, seed), kept, cluster, bars, known
                )
        changes = {"seed": seed, "inference": inference, "window": {"last_year": origin}}
        changes |= {"forecast": {"draws": draws}, "together": {"single_ages": False}}
        settings = override(load_settings(model, priors), changes)
        fit = fitted_countries(
            countries, settings, areas, [folder / JOBS / f"fits-{origin}"], cluster, progress
        )
        to, codes = origin + int(ahead[-1]) + _PAST_THE_LEAD, list(fit.folders)
        for arm in ARMS:
            made = fit._forecast(fit.model, to, progress, folder, independent=arm == ARMS[1])
            if arm == ARMS[0]:
                observed = {code: countries[code].observations for code in codes}
                date, mothers = (
                    made.dataset.attrs["population_date"],
                    made.dataset["mother_age"].data,
                )
                outcomes = of_sums(summed_history(observed, fit.areas, date, mothers))
                flags += [f"{flag} (from {origin})" for flag in made.flags]
            table = scored(of_sums(made.dataset), outcomes, origin).assign(arm=arm)
            tables.append(
                table[table["lead"].isin(ahead)].join(kinds_of(fit.areas, codes), on="area")
            )
        if has_later_priors(settings, origin) or has_later_targets(settings, origin):
            flags.append(f"HINDSIGHT: the model has seen years after {origin}. Give --pool.")
    if not len(cases := pd.concat(tables, ignore_index=True)):
        raise InputError(
            "The data hold no sum at those leads. Choose shorter ones, or earlier origins."
        )
    result, simulated = (
        JointBacktest(cases, flags),
        any(one.simulated for one in countries.values()),
    )
    for name, table in (("scores", cases), ("summary", result.table())):
        content = inert_csv(table.assign(simulated=simulated))
        write_file(folder / f"{name}.csv", partial(Path.write_bytes, data=content))
    return result
