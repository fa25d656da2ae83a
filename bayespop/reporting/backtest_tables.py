"""A back-test's results as text, and the warnings that must go with them."""

from typing import Any

import pandas as pd
import xarray as xr

from bayespop.evaluation.backtest.ages import MEASURES
from bayespop.evaluation.backtest.indicators import MIGRATION, SCORED
from bayespop.evaluation.backtest.scores import LEVELS
from bayespop.evaluation.backtest.summary import ARM, HINDSIGHT, OVERALL, job_table
from bayespop.reporting.summary import NAMED

TITLES = {name: headline.title for name, headline in NAMED.items()}
TITLES |= {name: scored.title for name, scored in SCORED.items()} | {OVERALL: "All but migration"}


def arm_label(model: str, uncertainty: str, marked: bool) -> str:
    return f"{model}{'*' if marked else ''}, {uncertainty}"


def score_tables(table: pd.DataFrame, baseline: str, rows: str = "indicator") -> list[pd.DataFrame]:
    """CRPS and coverage from a pooled table, with a column for each model and uncertainty."""
    crps, held, titles = {}, {}, dict[str, str]()
    if rows == "indicator":
        is_whole = "population" in set(table[rows]) or MIGRATION in set(table[rows])
        titles = TITLES if is_whole else TITLES | {OVERALL: "All"}
    for (model, uncertainty), part in table.groupby(ARM, sort=False):
        label = arm_label(model, uncertainty, part[HINDSIGHT].any(axis=None)).replace(", ", "\n")
        part = part.set_index(rows).rename(titles or str)
        ratios = part["crps_ratio"].map("{:.2f}".format).where(part["crps_ratio"].notna(), "-")
        own = part["crps"].map(" ({:.3g})".format).where(part["crps"].notna(), "")
        crps[label] = ratios + own
        shares = part[[f"coverage_{level}" for level in LEVELS]].map(lambda x: f"{100 * x:.0f}")
        held[label] = shares.agg(" / ".join, axis=1)
    headings = (f"CRPS over {baseline}'s", f"% inside {' / '.join(f'{n}%' for n in LEVELS)}")
    return [
        pd.DataFrame(cells).reindex(_order(table[rows], titles)).fillna("-").rename_axis(heading)
        for cells, heading in zip((crps, held), headings, strict=True)
    ]


def age_tables(table: pd.DataFrame, baseline: str) -> list[pd.DataFrame]:
    """For each measure: coverage with its interval, and the CRPS ratio, by ages and model."""

    def cell(row: Any) -> str:
        low, high = 100 * row.coverage_80_lower, 100 * row.coverage_80_upper
        bounds = f" ({low:.0f}-{high:.0f})" if pd.notna(low) else ""
        ratio = f"{row.crps_ratio:.2f}" if pd.notna(row.crps_ratio) else "-"
        return f"{100 * row.coverage_80:.0f}{bounds} / {100 * row.coverage_95:.0f} / {ratio}"

    tables = []
    for measure, rows in table.groupby("measure", sort=False):
        cells = rows.assign(cell=list(map(cell, rows.itertuples())))
        wide = cells.set_index(["ages", "model"])["cell"].unstack(fill_value="-", sort=False)
        heading = f"{MEASURES[measure]} at one age: % in 80% / 95% / CRPS over {baseline}'s"
        tables.append(wide.rename_axis(index=heading, columns=None))
    return tables


def region_tables(table: pd.DataFrame) -> list[pd.DataFrame]:
    """One table, or none where there are no regions."""
    if table.empty:
        return []
    text = {}
    for part in ("totals", "ages"):
        text[f"% error of {part}"] = table[f"error_{part}"].map("{:.2f}".format)
        text[f"% of {part} inside 80%"] = (100 * table[f"coverage_80_{part}"]).map("{:.0f}".format)
    rows = pd.Index(table["model"] + ", " + table["scaling"], name="Regions")
    return [pd.DataFrame(text).set_axis(rows)]


def _order(labels: pd.Series, titles: dict[str, str]) -> list[str]:
    ordered = sorted(labels.unique(), key=lambda label: bool(titles) and label == OVERALL)
    return [titles.get(label, str(label)) for label in ordered]


def description(dataset: xr.Dataset) -> str:
    origins, leads = (
        ", ".join(map(str, v)) for v in (dataset["origin"].values, pooled_leads(dataset))
    )
    return (
        f"Forecasts of {', '.join(dataset['data'].values)} from {origins}, scored {leads} years "
        "ahead. A lower CRPS is better; the score itself is in brackets."
    )


def pooled_leads(dataset: xr.Dataset) -> list[int]:
    return [int(lead) for lead in dataset.attrs["pooled_leads"].split(",")]


def study_flags(dataset: xr.Dataset) -> list[str]:
    jobs, found = job_table(dataset), []
    for job in jobs[jobs["status"] != "ok"].itertuples():
        found.append(f"{job.status.upper()}: {job.data}, {job.origin}, {job.model}. {job.message}")
    reasons = (
        "targets that were not known to be set by {}.",
        "priors that have seen the years after {}. --pool learns the default's at each origin.",
    )
    for mark, reason in zip(HINDSIGHT, reasons, strict=True):
        for model, marked in jobs[jobs[mark]].groupby("model", sort=False):
            origins = ", ".join(map(str, marked["origin"].unique()))
            found.append(f"* HINDSIGHT: {model} has {reason.format(origins)}")
    noted = jobs[(jobs["status"] == "ok") & (jobs["message"] != "")]
    for (model, message), same in noted.groupby(["model", "message"], sort=False):
        found.append(f"NOTE: {model}, in {len(same)} of its jobs. {message}")
    if dataset.attrs["simulated"]:
        found.append("SIMULATED DATA: these scores are not all from real populations.")
    return found
