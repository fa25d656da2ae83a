"""All checks together: what stops a fit, and what is flagged on its run."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from weakref import WeakKeyDictionary

import numpy as np

from bayespop.data.check.accounts import accounts, regional_accounts
from bayespop.data.check.finding import Finding
from bayespop.data.check.slips import slips
from bayespop.data.check.units import rates, units
from bayespop.data.check.years import future_years
from bayespop.data.confirmed import is_confirmed
from bayespop.data.dataset import ABOUT_FILE, Data
from bayespop.data.selection import written
from bayespop.errors import InputError

_MOST_SHOWN = 3
"""Years of one table whose stops, or whose flags, are each told in full."""
_FOUND: WeakKeyDictionary[Data, list[Finding]] = WeakKeyDictionary()


def findings(data: Data) -> list[Finding]:
    """Check a population's tables. The work is done once for each `Data`.

    Parameters
    ----------
    data : Data

    Returns
    -------
    list of Finding
        Those that stop a fit come first.
    """
    if data not in _FOUND:
        _FOUND[data] = sorted(_briefly(_all_findings(data)), key=lambda one: not one.fatal)
    return list(_FOUND[data])


def doubts(data: Data) -> list[str]:
    """Say what a run of these data should be flagged with. It raises nothing.

    Parameters
    ----------
    data : Data

    Returns
    -------
    list of str
        What is doubtful, and what was confirmed as real. Anything that stops a fit comes first.
    """
    return [finding.text for finding in findings(data)]


def require_sound(data: Data) -> list[str]:
    """Stop at what is all but impossible.

    Parameters
    ----------
    data : Data

    Returns
    -------
    list of str
        The `doubts`.

    Raises
    ------
    InputError
        With a line for each finding that stops a fit.
    """
    if fatal := [finding.text for finding in findings(data) if finding.fatal]:
        raise InputError("\n".join(fatal))
    return doubts(data)


def projections(data: Data) -> list[Finding]:
    """Find years that cannot have been observed yet. Simulated data may have any years.

    Parameters
    ----------
    data : Data

    Returns
    -------
    list of Finding
        One warning, or none.
    """
    late = future_years(data.tables, data.population_date, date.today())
    return [] if data.simulated else list(late)


def _all_findings(data: Data) -> list[Finding]:
    """Once a fit is stopped, the later checks would only repeat the cause."""
    found: list[Finding] = []
    try:
        for checks in ((units,), (slips, rates), (accounts, regional_accounts)):
            for check in checks:
                found += [_unless_confirmed(one, data) for one in check(data)]
            if any(one.fatal for one in found):
                break
    except InputError as error:
        found = [*(one for one in found if one.fatal), Finding(True, str(error))]
    return found + projections(data)


def _unless_confirmed(finding: Finding, data: Data) -> Finding:
    if finding.fatal and is_confirmed(data.confirmed, finding.kind, finding.year):
        return replace(finding, fatal=False, text=f"Confirmed as real: {finding.text}")
    return finding


def _briefly(found: list[Finding]) -> Iterator[Finding]:
    """The latest years of each table in full and the rest by name, and how to confirm a stop."""
    alike = defaultdict(list)
    for one in found:
        if one.year is None:
            yield _with_remedy(one, [one.kind])
        else:
            alike[one.kind, one.fatal].append(one)
    for (kind, _), ones in alike.items():
        ones.sort(key=lambda one: -(one.year or 0))
        shown, rest = ones[: _MOST_SHOWN - 1], ones[_MOST_SHOWN - 1 :]
        yield from (_with_remedy(one, [f"{kind} {one.year}"]) for one in shown)
        if rest:
            years = np.unique([one.year or 0 for one in rest])
            more = f" The table is odd in {written(years[:-1])} too." if len(rest) > 1 else ""
            entries = [f"{kind} {span}" for span in written(years).split(", ")]
            yield _with_remedy(replace(rest[0], text=rest[0].text + more), entries)


def _with_remedy(finding: Finding, entries: list[str]) -> Finding:
    if not (finding.fatal and finding.kind):
        return finding
    listed = ", ".join(f'"{entry}"' for entry in entries)
    remedy = (
        f"If it is real, say so at the top of {ABOUT_FILE}, or to `load`: confirmed = [{listed}]."
    )
    return replace(finding, text=f"{finding.text} {remedy}")
