"""The hierarchies must find a simulated world's parameters, and users' keys keep their meaning."""

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import zscore
from simulator import simulate

import bayespop as bp
from bayespop.data.areas import Areas
from bayespop.data.dataset import write_data
from bayespop.evaluation.pooling import BASE, pooled
from bayespop.inference.compiling import model_density
from bayespop.inference.fitting import infer
from bayespop.inference.problem import Problem
from bayespop.model.dynamics.by_level import LevelEffects
from bayespop.model.model_file import load_settings
from bayespop.model.mortality_curve import MortalityCurve
from bayespop.model.pooling.contrasts import CHANGE, Spells, cosines
from bayespop.model.pooling.history import History, Past, in_spells
from bayespop.model.pooling.shares import PooledShares, Surprises
from bayespop.model.posterior import samples
from bayespop.progress import progress_bars

UNITS, YEARS = 60, 60


def noise(rng, phi, sd):
    return lfilter([1], [1, -phi], rng.normal(0, sd, (YEARS + 50, UNITS)), axis=0)[50:]


def simulated_world(settings):
    """The TFR falls 2% a year faster above 3.5, besides a pull to 1.3. Migration is outward,
    but for the half that leads in e0.

    Every third population has yearly counts.
    """
    rng, yearly = np.random.default_rng(0), {}

    def pace(sd, half_life):
        kept = 0.5 ** (1 / half_life)
        return noise(rng, kept, sd * np.sqrt(1 - kept**2))

    tfr, shocks = [np.log(rng.uniform(1.2, 6, UNITS))], noise(rng, 0.5, 0.02) + pace(0.01, 10)
    for shock in shocks[1:]:
        transition = np.interp(tfr[-1], np.log([2.5, 3.5]), [0, -0.02])
        tfr.append(tfr[-1] - 0.05 * (tfr[-1] - np.log(1.3)) + transition + shock)
    yearly["fertility"] = [np.array(tfr) + noise(rng, 0, 0.015)]
    yearly["fertility"] += [np.log(30) + noise(rng, 0.97, 0.005) for _ in range(2)]
    series = MortalityCurve(settings.mortality).series
    curve = {name: np.log(s.level.median) + noise(rng, 0.97, 0.01) for name, s in series.items()}
    curve["A both"] += rng.uniform(-3, 3, UNITS)
    curve["G both"] = -2 + (noise(rng, 0.4, 0.004) + pace(0.012, 7) - 0.025).cumsum(axis=0)
    yearly["mortality"] = list(curve.values())
    sizes = np.exp(0.5 * zscore(rng.standard_normal(UNITS)))
    behind = np.tile([0, 0, 12, 30], UNITS // 4)
    level = np.where(behind, -6, 3)
    yearly["migration"] = [
        level + noise(rng, 0.94, 0.5) * sizes**0.6 + noise(rng, 0.3, 0.5) * sizes
    ]

    def past(series, unit):
        spells = in_spells(np.stack(series, axis=-1)[:, unit])
        means = spells.mean(axis=1)
        return Past(
            2000, means, None if unit % 3 else spells, 0 * means, 70 + np.arange(12) - behind[unit]
        )

    levels = {name: np.array([1.0, 2.0]) for name in ("tfr", "e0", "net_rate")}
    crises = np.abs(rng.normal(0, 0.6, (UNITS, 12))) * (rng.random((UNITS, 12)) < 0.15)
    return {
        f"simulated {unit}": History(
            {name: past(series, unit) for name, series in yearly.items()}, crises[unit], levels
        )
        for unit in range(UNITS)
    }


@pytest.mark.slow
def test_a_simulated_worlds_dynamics_are_found():
    """The priors are centred on no drift, no transition, no migration and rare crises.

    That of migration's phi is widened, as twenty yearly series would not outweigh it.
    """
    keys = {"base": BASE, "inference": "laplace", "sampler": {"retries": 0}}
    settings = load_settings(keys | {"migration": {"net": {"phi": {"mean": 0.55, "sd": 0.5}}}})
    with progress_bars(False) as bars:
        learnt = load_settings(pooled(simulated_world(settings), settings, bars, Areas()).keys)

    tfr, g, net = learnt.fertility.tfr, learnt.mortality.G.both, learnt.migration.net
    levels = np.log([[1.3], [1.8], [4.0]])
    drift = LevelEffects.of(["tfr"], [tfr.drift_by_level, False])(levels)[0]
    drift -= tfr.pull * (levels - np.log(tfr.level.median))
    np.testing.assert_allclose(drift.ravel(), [0, -0.0163, -0.0762], atol=0.008)
    assert abs(np.log(tfr.level.median / 1.3)) < 2 * tfr.level.log_sd < 0.2
    assert tfr.phi.mean == pytest.approx(0.5, abs=0.15)
    assert tfr.shock.median / (1 - tfr.phi.mean) == pytest.approx(0.02 / 0.5, rel=0.25)
    assert learnt.fertility.transitory_shocks.size["tfr"] == pytest.approx(0.015, rel=0.25)
    assert g.drift.mean == pytest.approx(-0.025, abs=0.003)
    assert g.pace.median == pytest.approx(0.012, rel=0.25)
    assert np.median(learnt.mortality.crises.chance.value) == pytest.approx(0.15, abs=0.04)
    assert np.median(learnt.mortality.crises.size.value) == pytest.approx(0.6, abs=0.12)
    assert (net.standing.leaders, net.standing.gain) == pytest.approx((81.4, 0.2), abs=0.05)
    np.testing.assert_allclose(np.take(net.standing.behind.value, [0, 3]), [3, -6], atol=1)
    assert net.shock.median == pytest.approx(0.5, rel=0.3)
    assert net.shock.log_sd == pytest.approx(0.5, abs=0.15)
    assert net.phi.mean == pytest.approx(0.3, abs=0.12)
    assert learnt.fertility.coupling.turbulence < 0.2


def test_the_shares_of_a_simulated_world_are_found():
    """Their prior is the same at every level, and for the shocks as for the pace."""
    rng, spells, series = np.random.default_rng(0), 24, 4
    sizes, names = (1, 5, 20, 120), [str(unit) for unit in range(120)]
    parents = {name: f"s{int(name) // 6}" for name in names}
    parents |= {f"s{area}": f"c{area // 4}" for area in range(20)}
    truth = {"shocks": [0.25, 0.03, 0.1], "pace": [0.03, 0.2, 0.55]}
    of_pace = np.tile(np.arange(spells)[:, None] < spells / 2, series) * 1.0
    shares = np.multiply.outer(truth["pace"], of_pace)
    shares += np.multiply.outer(truth["shocks"], 1 - of_pace)
    contrasts = sum(
        np.repeat(rng.standard_normal((size, spells, series)), 120 // size, axis=0) * share**0.5
        for size, share in zip(sizes, (*shares, 1 - shares.sum(axis=0)), strict=True)
    )
    surprises = {"fertility": Surprises(cosines(spells).T @ contrasts, 1 - of_pace, of_pace)}
    settings = load_settings({"base": BASE, "inference": "laplace"})
    part = PooledShares(surprises, names, Areas({}, parents), settings.pooling)
    density = model_density(part.model())
    problem = Problem(
        "together", part.model, density, part.coords, lambda x: {"posterior": x}, 0, 400
    )
    with progress_bars(False) as bars:
        ((tree, diagnosis),) = infer([problem], settings, bars)
    assert diagnosis.converged
    learnt = part.keys(samples(tree["posterior"], ["odds", "pace_factor"]))["fertility"]
    for kind, expected in truth.items():
        found = [learnt[kind][level] for level in ("world", "continent", "subregion")]
        np.testing.assert_allclose(found, expected, atol=0.08)
        assert learnt[kind]["concentration"] > 50


@pytest.mark.parametrize("phi", [0.1, 0.9])
def test_the_variances_of_the_contrasts_between_spells(phi):
    shocks = np.random.default_rng(0).standard_normal((20_000, 140))
    levels = lfilter([1], [1, -phi], shocks)[:, 100:].cumsum(axis=1)
    changes = np.diff(levels.reshape(-1, 8, 5).mean(axis=2)) / 5
    spells = Spells([7, 3], CHANGE)
    expected = spells.contrasts.of_ar1(phi)[spells.place[0], 0]
    np.testing.assert_allclose((changes @ cosines(7).T).var(axis=0), expected, rtol=0.04)


@pytest.mark.slow
def test_the_command_writes_a_model_file_that_says_what_it_has_seen(
    true_parameters, command, tmp_path, example
):
    for seed in range(4):
        made = simulate(true_parameters | {"seed": seed, "years": 12 if seed == 3 else 25}).data
        write_data(made, tmp_path / "world" / f'the "{seed}"')
    out = tmp_path / "mine.toml"
    line = ("pool", tmp_path / "world", "--out", out, "--last-year", 2004, "--inference", "laplace")
    status, output, errors = command(*line)
    assert status == 0
    assert "3 populations (simulated), through 2004" in output
    assert 'the "3" is left out. It has only 10 years' in errors
    assert "exists" in command(*line)[2]
    about = load_settings(out).pooled
    assert about.populations == ('the "0"', 'the "1"', 'the "2"')
    assert "Simulated" in about.sources[0]

    births = example.tables["births"]
    fertile = bp.load({**example.tables, "births": births.assign(count=2 * births["count"])})
    fertile = bp.load({kind: fertile.tables[kind] for kind in ("population", "births", "deaths")})
    others = {"mortality": {"method": "lee-carter"}, "migration": {"method": "ar1"}}
    model = load_settings(out).model_dump() | {"base": False}
    model |= {name: model[name] | own for name, own in others.items()}
    with pytest.warns(bp.DataWarning):
        fit = bp.fit(fertile, model, inference="laplace", progress=False)
    assert "DOUBTFUL PRIORS" in repr(fit)
    assert "The TFR of the last 5 years" in repr(fit)


def test_too_few_populations_are_refused(example):
    with pytest.raises(bp.InputError, match=r"needs 3 populations, and has 0.\none: .*starts in"):
        bp.pool({"one": example}, last_year=1900, progress=False)


def test_a_users_level_is_the_one_that_the_forecast_goes_to(example):
    model = {
        "inference": "laplace",
        "fertility": {"tfr": {"level": {"median": 3.0, "log_sd": 0.01}, "pull": 0.1}},
        "mortality": {"method": "lee-carter"},
        "migration": {
            "flows": "net",
            "level_pull": 0.2,
            "net": {"level": {"mean": -8, "sd": 0.01}},
            "bounds": {"net_rate": [-1000, 1000]},
        },
    }
    last = bp.fit(example, model, progress=False).forecast(2085, 600, progress=False).dataset
    last = last.sel(year=slice(2065, None))
    assert last["tfr"].median() == pytest.approx(3.0, rel=0.04)
    rate = 1000 * last["net_migration"] / last["population"].sum(["sex", "age"])
    assert rate.median() == pytest.approx(-8, abs=1)


@pytest.mark.parametrize(
    ("own", "series"),
    [
        ({"mortality": {"G": {"both": {"drift": {"mean": -0.01}}}}}, lambda s: s.mortality.G.both),
        (
            {"fertility": {"tfr": {"pull": 0, "drift": {"mean": 0, "sd": 1}}}},
            lambda s: s.fertility.tfr,
        ),
        ({"fertility": {"tfr": {"level": {"median": 2.5}}}}, lambda s: s.fertility.tfr),
        ({"fertility": {"logit": [0.5, 4]}}, lambda s: s.fertility.tfr),
    ],
)
def test_a_users_trend_is_the_whole_trend_as_over_fixed_priors(own, series):
    new, old = (
        series(load_settings({"base": base, **own})) for base in ("default", "fixed-priors")
    )
    trend = {"level", "drift", "pull", "drift_by_level"}
    assert new.model_dump(include=trend) == old.model_dump(include=trend)


def test_a_users_shock_is_the_whole_shock_and_keeps_its_heavy_tails():
    own = {"fertility": {"tfr": {"shock": {"median": 0.01}}}}
    new, old = (load_settings({"base": b, **own}).fertility for b in ("default", "fixed-priors"))
    assert (new.tfr.shock, new.tfr.phi, new.tfr.pace) == (old.tfr.shock, old.tfr.phi, False)
    assert new.coupling.turbulence == load_settings().fertility.coupling.turbulence > 0
