import numpy as np
import pandas as pd
import pytest

import bayespop as bp
from bayespop.reconstruction.methods.stable import stable_pyramid

# Egypt in 1997: Preston, Heuveline and Guillot (2001), box 7.1.
EGYPT = pd.DataFrame(
    {
        "age": [f"{age}-{age + 4}" for age in range(15, 50, 5)],
        "person_years": [4.66740, 4.63097, 4.58518, 4.53206, 4.46912, 4.39135, 4.28969],
        "daughter_rate": [0.00567, 0.06627, 0.11204, 0.07889, 0.05075, 0.01590, 0.00610],
    }
)


def settled(simulate, e0, tfr):
    """After 600 years of the same rates."""
    run = simulate(np.full(600, e0), tfr)
    return run, np.log(run.people[-1].sum() / run.people[-2].sum())


def test_lotkas_r_is_the_published_one():
    (row,) = bp.reconstruct.stable(rates=EGYPT).table.itertuples()
    assert row.r == pytest.approx(0.01424, abs=5e-6)
    assert row.nrr == pytest.approx(EGYPT["person_years"] @ EGYPT["daughter_rate"])
    assert row.birth_rate - row.death_rate == pytest.approx(row.r)


@pytest.mark.parametrize(("e0", "tfr"), [(30, 5.5), (52, 5), (74, 2.1), (85, 1.4)])
def test_the_population_that_constant_rates_lead_to_is_recovered(simulate, family, e0, tfr):
    run, r = settled(simulate, e0, tfr)
    result = bp.reconstruct.stable(run.final)
    (row,) = result.table.itertuples()
    assert row.r == pytest.approx(r, abs=1e-6)
    assert row.e0 == pytest.approx(e0, abs=1e-3)
    assert row.tfr == pytest.approx(tfr, rel=1e-3)
    last = run.totals.iloc[-2]
    assert row.birth_rate == pytest.approx(last["births"] / run.people[-2:].sum() * 2, rel=1e-4)
    np.testing.assert_allclose(result.dataset["population"], run.people[-1], rtol=1e-3)

    rates = pd.DataFrame({"age": range(15, 50), "rate": tfr * family.fertility[15:50]})
    (row,) = bp.reconstruct.stable(rates=rates, e0=e0).table.itertuples()
    assert row.r == pytest.approx(r, abs=1e-5)
    assert row.tfr == pytest.approx(tfr)
    assert (row.nrr > 1) == (r > 0)


@pytest.mark.parametrize("known", [{"r": 0.012}, {"e0": 45}, {"r": 0.012, "e0": 45}])
def test_what_is_known_is_kept_and_the_rest_is_found(simulate, family, known):
    start = 1000 * stable_pyramid(family, 0.012, family.level_of(45))
    table = bp.reconstruct.stable(simulate([45], 4, start=start).first, **known).table
    np.testing.assert_allclose(table.loc[0, ["r", "e0", "misfit"]], [0.012, 45, 0], atol=1e-6)


def test_a_pyramid_that_is_far_from_stable_is_warned_of(century):
    with pytest.warns(bp.DataWarning, match="far from stable"):
        bp.reconstruct.stable(century.first, r=-0.02, e0=70)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "Give a pyramid, or else rates"),
        ({"rates": EGYPT, "e0": 60}, "either e0 or a column person_years"),
        ({"rates": EGYPT.drop(columns="person_years")}, "either e0 or a column person_years"),
        ({"rates": EGYPT.drop(columns="person_years"), "e0": 120}, "e0 is 120"),
        ({"rates": EGYPT.assign(daughter_rate=66.0)}, "not per 1,000"),
        ({"rates": EGYPT.assign(person_years=466_740)}, "radix of 1"),
        ({"rates": EGYPT.assign(daughter_rate=0)}, "no births at any age"),
        ({"rates": EGYPT, "sex_ratio": 105}, "boys born for each girl is 105"),
    ],
)
def test_bad_rates_are_refused(arguments, message):
    with pytest.raises(bp.InputError, match=message):
        bp.reconstruct.stable(**arguments)


def test_a_year_must_be_chosen_among_several(century):
    with pytest.raises(bp.InputError, match="several years"):
        bp.reconstruct.stable(century.pyramids)
    with pytest.raises(bp.InputError, match="no pyramid for 1 January 1700"):
        bp.reconstruct.stable(century.pyramids, year=1700)
    assert bp.reconstruct.stable(century.pyramids, year=1800).table["r"][0] == pytest.approx(0.005)
