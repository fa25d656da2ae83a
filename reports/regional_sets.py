"""The real sets of regions and groups, and the fits of their nations, which are kept."""

import warnings
from functools import cache
from pathlib import Path

import bayespop as bp

REGIONS = {
    "SWE": (1986, 1996, 2006),
    "BAVARIA": (2012,),
    "NZL": (2006,),
    "SCO": (2008,),
    "ISL": (2008,),
    "NOR": (2011, 2016),
}
"""The years of the populations from which each set is forecast."""
GROUPS = {"USA": (2000, 2005), "MYS": (2001, 2006)}
COARSE = "SWE in five-year groups"
JUMP_OFFS = REGIONS | {COARSE: REGIONS["SWE"]} | GROUPS


@cache
def units(data: Path, name: str) -> bp.Data:
    if name != COARSE:
        return bp.load(data / ("groups" if name in GROUPS else "regions") / name)
    sweden = units(data, "SWE")
    people = sweden.regional.tables["population"]
    first = (people["age"] // 5 * 5).clip(upper=95)
    label = (first.astype(str) + "-" + (first + 4).astype(str)).replace("95-99", "95+")
    people = people.groupby(["region", "year", "sex", label.rename("age")])["count"].sum()
    return bp.load({**sweden.tables, "population": people.reset_index()})


@cache
def nation(data: Path, work: Path, name: str, jump_off: int) -> bp.Fit:
    """The default model under `laplace`. Norway's municipalities have no events of their own."""
    if not (folder := work / "nations" / f"{name} {jump_off}").exists():
        whole = bp.load(data / "countries" / name) if name == "NOR" else units(data, name)
        with warnings.catch_warnings(action="ignore"):
            model, options = {"regions": {"method": "none"}}, {"inference": "laplace"}
            bp.fit(whole, model, last_year=jump_off - 1, progress=False, **options).save(folder)
    return bp.open_fit(folder)
