import numpy as np
import pytest

import bayespop as bp
from bayespop.reconstruction.methods.variable_r import person_years


def test_the_person_years_at_every_closed_age_are_recovered_exactly(century, family):
    net = century.migration["count"].to_numpy().reshape(century.people[1:].shape)
    births = np.outer(century.totals["births"][:-1], family.newborn)
    found = person_years(century.people[:-1], century.people[1:], net, births, 0)
    true = np.array([table.person_years for table in century.tables])
    np.testing.assert_allclose(found[..., :-1], true[..., :-1], rtol=1e-9)


@pytest.mark.parametrize("age", [0, 30, 60])
def test_life_expectancy_is_recovered_under_changing_rates_and_migration(century, age):
    totals = {"totals": century.totals[["year", "births"]].dropna()} if age == 0 else {}
    found = bp.reconstruct.variable_r(
        century.pyramids, first_age=age, migration=century.migration, **totals
    ).dataset
    true = np.array([table.life_expectancy[:, age] for table in century.tables])
    # Pyramids fix the person-years at closed ages. Exact ages and the open group are approximated.
    np.testing.assert_allclose(
        found["life_expectancy"].sel(age=age), true, rtol=1e-3 if age else 1e-4
    )
    assert (found["survival"].sel(age=age) == 1).all()
    assert (found["survival"].diff("age") < 0).all()


def test_immigrants_who_are_not_declared_pass_for_survivors(simulate):
    run = simulate([60, 60], 3, 0.005)
    found = bp.reconstruct.variable_r(run.pyramids, first_age=20).dataset["life_expectancy"]
    assert (found.sel(age=20) > run.tables[0].life_expectancy[:, 20] + 3).all()


def test_what_it_needs_is_named(century):
    with pytest.raises(bp.InputError, match="two successive years"):
        bp.reconstruct.variable_r(century.pyramids.query("year % 10 == 0"))
    with pytest.raises(bp.InputError, match="needs totals of births"):
        bp.reconstruct.variable_r(century.pyramids, first_age=0)
    with pytest.raises(bp.InputError, match="no births in 1850"):
        bp.reconstruct.variable_r(
            century.pyramids, first_age=0, totals=century.totals[["year", "births"]][:50]
        )
    with pytest.raises(bp.InputError, match="first age is 200"):
        bp.reconstruct.variable_r(century.pyramids, first_age=200)
