"""Immigration from dynamic regressions (Statistics Norway 2020, section 7.3).

For each stream, ln(migrants / per) = constant + the sum of coefficient x term. A term that names a
stream is that stream's migrants / per.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayespop.demography.grid import Array
from bayespop.errors import InputError, suggest
from bayespop.official.streams import CONSTANT, Series, Stream, Term

_LONGEST_LAG = 99
_SPARE_YEARS = 3
"""The fewest years of data beyond the number of coefficients."""


def long_run(name: str, coefficients: Mapping[str, float]) -> dict[Term, float]:
    """The lasting effect on the stream's log rate of a lasting change in each series.

    For a logarithm that is an elasticity. NaN where the stream's own lags never die away.
    """
    sums: dict[Term, float] = {}
    own = np.zeros(_LONGEST_LAG + 1)
    for text, value in coefficients.items():
        if text != CONSTANT and (term := Term.of(text)).series == name and term.is_log:
            own[term.lag] += value
        elif text != CONSTANT:
            sums[term._replace(lag=0)] = sums.get(term._replace(lag=0), 0.0) + value
    stable = (np.abs(np.roots(np.trim_zeros(np.append(1, -own[1:]), "b"))) < 1).all()
    return {term: value / (1 - own.sum()) if stable else np.nan for term, value in sums.items()}


class Streams:
    """The streams under one alternative, year by year from the jump-off."""

    def __init__(
        self, streams: Mapping[str, Stream], series: Series, letter: str, years: Array
    ) -> None:
        self.streams, self.path, self.jump_off = streams, series.path, int(years[0])
        self.held, table = letter == "C", series.by_letter.get(letter, series.by_letter["M"])
        self.first = min(int(table.index.min()), self.jump_off) - _LONGEST_LAG
        table = table.reindex(range(self.first, int(years[-1]) + 1))
        self.values = {str(name): column.to_numpy(copy=True) for name, column in table.items()}
        done: list[str] = []
        for name, stream in streams.items():
            terms = [Term.of(text) for text in stream.terms]
            for used in filter(None, [name, stream.per, stream.stock, *(t.series for t in terms)]):
                if used.lower() not in self.values:
                    raise InputError(
                        f"{self.path} has no column '{used}', which the stream '{name}' needs. "
                        + suggest(used, self.values)
                    )
            for term in terms:
                if term.series in streams and not term.lag and term.series not in done:
                    raise InputError(
                        f"The stream '{name}' depends on '{term.series}' in the same year. Put "
                        "that stream above it in groups.toml, or give the term a lag."
                    )
            done.append(name)

    def estimates(self) -> pd.DataFrame:
        """By least squares on the years before the jump-off. Given coefficients stay as given."""
        rows = []
        for name, stream in self.streams.items():
            if stream.terms:
                table = self._estimate(name, stream)
                effects = long_run(name, table["coefficient"].to_dict())
                table["long_run"] = [
                    np.nan
                    if text == CONSTANT
                    else effects.get(Term.of(text)._replace(lag=0), np.nan)
                    for text in table.index
                ]
                rows.append(table.rename_axis("term").reset_index().assign(stream=name))
        columns = ["stream", "term", "coefficient", "standard_error", "long_run", "years"]
        return (
            pd.concat(rows, ignore_index=True)[columns] if rows else pd.DataFrame(columns=columns)
        )

    def migrants(self, year: int, stocks: Mapping[str, float], estimates: pd.DataFrame) -> Array:
        """Of each stream, given the immigrants of each background who are present on 1 January."""
        row = year - self.first
        for stream in self.streams.values():
            if stream.stock:
                self.values[stream.stock.lower()][row] = stocks[stream.background]
        for name, stream in self.streams.items():
            if self.held:
                self.values[name][row] = self._known(Term(name, 0, False), self.jump_off - 1, True)
            elif stream.terms:
                own = estimates[estimates["stream"] == name]
                terms = [1 if t == CONSTANT else self._known(Term.of(t), year) for t in own["term"]]
                per = self._known(Term(stream.per.lower(), 0, True), year) if stream.per else 0
                log_count = float(own["coefficient"] @ np.array(terms)) + per
                if log_count > np.log(1e10):
                    raise InputError(f"The stream '{name}' explodes by {year}. Check its terms.")
                self.values[name][row] = np.exp(log_count)
        counts = np.array([self._known(Term(name, 0, False), year, True) for name in self.streams])
        if (counts < 0).any():
            raise InputError(f"{self.path} has a negative count of immigrants in {year}.")
        return counts

    def _estimate(self, name: str, stream: Stream) -> pd.DataFrame:
        past, given = slice(self.jump_off - self.first), pd.Series(stream.coefficients, dtype=float)
        terms = pd.DataFrame({text: self._column(Term.of(text))[past] for text in stream.terms})
        terms.insert(0, CONSTANT, 1.0)
        table = pd.DataFrame({"coefficient": given}).reindex(terms.columns)
        table = table.assign(standard_error=np.nan, years=0)
        if len(free := terms.columns.drop(given.index)):
            from statsmodels.regression.linear_model import OLS

            left = self._column(Term(name, 0, True))[past] - terms[given.index] @ given
            usable = np.isfinite(left) & np.isfinite(terms).all(axis=1)
            design = terms.loc[usable, free]
            if len(design) < len(free) + _SPARE_YEARS or np.linalg.matrix_rank(design) < len(free):
                raise InputError(
                    f"The stream '{name}' has {len(design)} whole years of data before "
                    f"{self.jump_off}, which cannot tell its {len(free)} coefficients apart. Add "
                    "years, drop terms, or give coefficients."
                )
            fit = OLS(left[usable], design).fit()
            table.loc[free, "coefficient"], table.loc[free, "standard_error"] = fit.params, fit.bse
            table["years"] = len(design)
        return table

    @np.errstate(all="ignore")
    def _column(self, term: Term, as_count: bool = False) -> Array:
        values, stream = self.values[term.series], self.streams.get(term.series)
        if stream and stream.per and not as_count:
            values = values / self.values[stream.per.lower()]
        values = np.log(values) if term.is_log else values
        return np.append(np.full(term.lag, np.nan), values[: len(values) - term.lag])

    def _known(self, term: Term, year: int, as_count: bool = False) -> float:
        value = self._column(term, as_count)[year - self.first]
        if not np.isfinite(value):
            raise InputError(
                f"{self.path} has no {'positive ' * term.is_log}value of '{term.series}' for "
                f"{year - term.lag}, which the projection needs. Add it, or stop earlier with --to."
            )
        return float(value)
