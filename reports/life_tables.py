"""Make the default family of life tables of `bayespop reconstruct`.

    python reports/life_tables.py COUNTRIES_FOLDER

Writes models/reconstruction/life_tables.toml: Heligman-Pollard curves, fitted to the death rates
of the years near each e0: their median, which wars do not move, averaged over the countries. Sweden
and Denmark are left out, to test on.
"""

import sys
from pathlib import Path

import numpy as np
from scipy.optimize import brentq, least_squares

import bayespop as bp
from bayespop.demography.curves import death_rate_from_odds, heligman_pollard
from bayespop.demography.grid import AGES, SEXES
from bayespop.demography.life_table import life_table

FILE = Path(__file__).parents[1] / "models" / "reconstruction" / "life_tables.toml"
COUNTRIES = ("NOR", "NLD", "ITA", "USA")
FITTED, LOWEST, HIGHEST = (55, 65, 72, 77, 82), 30, 85
NAMES = "ABCDEFGH"
USUAL = np.log([0.01, 0.05, 0.13, 0.001, 4, 23, 0.06, 0.1])
# Left free, the hump wanders to old ages to take up the misfit there.
PULL = np.array([0, 0.005, 0.005, 0.005, 0.02, 0.3, 0, 0])
HEADING = """\
# The default life tables of `bayespop reconstruct`, as Heligman-Pollard parameters. G is the
# senescent level at 75 and H its log slope. Made by reports/life_tables.py from the Human Mortality
# Database's Norway, Netherlands, Italy and USA (CC BY 4.0).
# The first and the last table are extrapolated.
"""


def rates(logs: np.ndarray) -> np.ndarray:
    """(sex, age), from the logarithms of the parameters by (sex, parameter)."""
    parameters = dict(zip(NAMES, np.exp(logs).T[..., None], strict=True))
    return death_rate_from_odds(heligman_pollard(AGES, **parameters))


def fitted(observed: np.ndarray) -> np.ndarray:
    """Each age counts by the root of its deaths in the life table, and a little in any case."""
    table = life_table(observed)
    weight = np.sqrt(table.person_years * observed + 0.002)

    def gaps(flat: np.ndarray) -> np.ndarray:
        logs = flat.reshape(len(SEXES), -1)
        return np.append(weight * np.log(rates(logs) / observed), PULL * (logs - USUAL))

    return least_squares(gaps, np.tile(USUAL, len(SEXES))).x.reshape(len(SEXES), -1)


def extrapolated(nearest: np.ndarray, other: np.ndarray, e0: float) -> np.ndarray:
    """The three terms' levels go on as from `other` to `nearest`, and so does that of infants.

    The childhood term is A^(B^C) at age 0, so B follows. The other shapes stay.
    """
    step = (nearest - other) * [name in "ADG" for name in NAMES]
    near, before = (
        logs[:, 0] * np.exp(logs[:, 1] * np.exp(logs[:, 2])) for logs in (nearest, other)
    )

    def table(far: float) -> np.ndarray:
        logs = nearest + far * step
        logs[:, 1] = np.log((near + far * (near - before)) / logs[:, 0]) / np.exp(logs[:, 2])
        return logs

    return table(
        brentq(lambda far: life_table(rates(table(far))).e0.mean() - e0, 0, 1.2 if e0 > 50 else 0.5)
    )


if __name__ == "__main__":
    past = [bp.load(Path(sys.argv[1], code)) for code in COUNTRIES]
    past = [data.observations.deaths().death_rates() for data in past]
    anchors = []
    for e0 in FITTED:
        near = [own[np.abs(life_table(own).e0.mean(axis=1) - e0) < 3] for own in past]
        means = [np.log(np.median(own, axis=0)) for own in near if len(own)]
        anchors.append(fitted(np.exp(np.mean(means, axis=0))))
    anchors = [
        extrapolated(anchors[0], anchors[-1], LOWEST),
        *anchors,
        extrapolated(anchors[-1], anchors[-3], HIGHEST),
    ]
    lines = [HEADING]
    for logs in anchors:
        lines += [f"# e0 {life_table(rates(logs)).e0.mean():.1f}", "[[table]]"]
        for sex, row in zip(SEXES, np.exp(logs), strict=True):
            values = ", ".join(f"{name} = {x:.4g}" for name, x in zip(NAMES, row, strict=True))
            lines.append(f"{sex} = {{ {values} }}")
        lines.append("")
    FILE.write_text("\n".join(lines))
