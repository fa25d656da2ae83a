"""Immigration from dynamic regressions (Statistics Norway 2020, section 7.3).

For each stream, ln(migrants / per) = constant + the sum of coefficient x term. A term that names a
stream is that stream's migrants / per.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayespop.demography.grid import Array
from bayespop.errors import InputError, suggest
from bayespop.model.streams import CONSTANT, Regression, Series, Term

_LONGEST_LAG = 99
_SPARE_YEARS = 3
"""The fewest years of data beyond the number of coefficients."""
_FEWEST_STABLE = 0.05
"""The share of a posterior that must die away."""


def long_run(name: str, coefficients: Mapping[str, float]) -> dict[Term, float]:
    """The lasting effect on the stream's log rate of a lasting change in each series.

    For a logarithm that is an elasticity. NaN where the stream's own lags never die away.
    """
    sums: dict[Term, float] = {}
    for text, value in coefficients.items():
        if text != CONSTANT and not ((term := Term.of(text)).series == name and term.is_log):
            sums[term._replace(lag=0)] = sums.get(term._replace(lag=0), 0.0) + value
    rest = 1 - _own_lags(name, coefficients).sum() if _dies_away(name, coefficients) else np.nan
    return {term: value / rest for term, value in sums.items()}


def _own_lags(name: str, coefficients: Mapping[str, float]) -> Array:
    own = np.zeros(_LONGEST_LAG + 1)
    for text, value in coefficients.items():
        if text != CONSTANT and (term := Term.of(text)).series == name and term.is_log:
            own[term.lag] += value
    return own


def _dies_away(name: str, coefficients: Mapping[str, float]) -> bool:
    polynomial = np.append(1, -_own_lags(name, coefficients)[1:])
    return bool((np.abs(np.roots(np.trim_zeros(polynomial, "b"))) < 1).all())


class Streams:
    """The streams under one alternative, from the jump-off. Series are by (draw, year)."""

    def __init__(
        self,
        streams: Mapping[str, Regression],
        series: Series,
        letter: str,
        years: Array,
        draws: int = 1,
    ) -> None:
        self.streams, self.path, self.jump_off = streams, series.path, int(years[0])
        self.held, table = letter == "C", series.by_letter.get(letter, series.by_letter["M"])
        self.first = int(min([*table.index, self.jump_off])) - _LONGEST_LAG
        table = table.reindex(range(self.first, int(years[-1]) + 1))
        self.values = {
            str(name): np.tile(column.to_numpy(float), (draws, 1)) for name, column in table.items()
        }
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
                        "that stream above it, or give the term a lag."
                    )
            done.append(name)

    def estimates(self) -> pd.DataFrame:
        """By least squares on the years before the jump-off. Given coefficients stay as given."""
        rows = []
        for name, stream in self.streams.items():
            if stream.terms:
                table = self._estimate(name, stream)[0]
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

    def posterior(self, rng: np.random.Generator, size: int) -> dict[str, Array]:
        """For each regression, samples of its constant, its coefficients and last its errors' sd.

        The prior is flat in the coefficients and in the log sd, where the own lags die away.
        """
        found = {}
        for name, stream in self.streams.items():
            if not stream.terms:
                continue
            table, design, residuals = self._estimate(name, stream)
            spare, is_free = len(design) - design.shape[1], table.index.isin(design.columns)
            sd = np.zeros(size)
            if spare >= _SPARE_YEARS:
                sd = np.sqrt(residuals @ residuals / rng.chisquare(spare, size))
            values = np.tile(table["coefficient"].to_numpy(), (size, 1))
            if is_free.any():
                normal = rng.standard_normal((is_free.sum(), size)) * sd
                values[:, is_free] += np.linalg.solve(np.linalg.qr(design)[1], normal).T
            stable = [_dies_away(name, dict(zip(table.index, one, strict=True))) for one in values]
            if np.mean(stable) < _FEWEST_STABLE:
                raise InputError(f"The stream '{name}' explodes by its own lags. Check its terms.")
            found[name] = np.column_stack([values, sd])[stable]
        return found

    def migrants(
        self,
        year: int,
        stocks: Mapping[str, Array | float],
        coefficients: Mapping[str, Array],
        errors: Mapping[str, Array] | None = None,
    ) -> Array:
        """(draw, stream). By stream: the immigrants present on 1 January, the constant and the
        coefficients by (draw, term), and any errors of the logarithm."""
        row = year - self.first
        for name, stream in self.streams.items():
            if stream.stock:
                self.values[stream.stock.lower()][:, row] = stocks[name]
        for name, stream in self.streams.items():
            if self.held:
                count = self._known(Term(name, 0, False), self.jump_off - 1, True)
                self.values[name][:, row] = count
            elif stream.terms:
                terms = [self._known(Term.of(text), year) for text in stream.terms]
                own = np.atleast_2d(coefficients[name])
                log_count = own[:, 0] + np.vecdot(own[:, 1:], np.transpose(terms))
                log_count += (
                    self._known(Term(stream.per.lower(), 0, True), year) if stream.per else 0
                )
                log_count += errors[name] if errors else 0
                if log_count.max() > np.log(1e10):
                    raise InputError(f"The stream '{name}' explodes by {year}. Check its terms.")
                self.values[name][:, row] = np.exp(log_count)
        counts = np.array([self._known(Term(name, 0, False), year, True) for name in self.streams])
        if (counts < 0).any():
            raise InputError(f"{self.path} has a negative count of immigrants in {year}.")
        return counts.T

    def _estimate(self, name: str, stream: Regression) -> tuple[pd.DataFrame, pd.DataFrame, Array]:
        """The coefficients, the terms of those that were estimated, and the residuals."""
        past, given = slice(self.jump_off - self.first), pd.Series(stream.coefficients, dtype=float)
        terms = pd.DataFrame({text: self._column(Term.of(text))[0, past] for text in stream.terms})
        terms.insert(0, CONSTANT, 1.0)
        table = pd.DataFrame({"coefficient": given}).reindex(terms.columns)
        table = table.assign(standard_error=np.nan, years=0)
        left = self._column(Term(name, 0, True))[0, past] - terms[given.index] @ given
        usable, free = (
            np.isfinite(left) & np.isfinite(terms).all(axis=1),
            terms.columns.drop(given.index),
        )
        design, residuals = terms.loc[usable, free], left[usable].to_numpy()
        if len(free):
            from statsmodels.regression.linear_model import OLS

            if len(design) < len(free) + _SPARE_YEARS or np.linalg.matrix_rank(design) < len(free):
                raise InputError(
                    f"The stream '{name}' has {len(design)} whole years of data before "
                    f"{self.jump_off}, which cannot tell its {len(free)} coefficients apart. Add "
                    "years, drop terms, or give coefficients."
                )
            fit = OLS(left[usable], design).fit()
            table.loc[free, "coefficient"], table.loc[free, "standard_error"] = fit.params, fit.bse
            table["years"], residuals = len(design), fit.resid.to_numpy()
        return table, design, residuals

    @np.errstate(all="ignore")
    def _column(self, term: Term, as_count: bool = False) -> Array:
        values, stream = self.values[term.series], self.streams.get(term.series)
        if stream and stream.per and not as_count:
            values = values / self.values[stream.per.lower()]
        values = np.log(values) if term.is_log else values
        return np.hstack([np.full((len(values), term.lag), np.nan), values])[:, : values.shape[1]]

    def _known(self, term: Term, year: int, as_count: bool = False) -> Array:
        value = self._column(term, as_count)[:, year - self.first]
        if not np.isfinite(value).all():
            raise InputError(
                f"{self.path} has no {'positive ' * term.is_log}value of '{term.series}' for "
                f"{year - term.lag}, which the projection needs. Add it, or stop earlier with --to."
            )
        return value
