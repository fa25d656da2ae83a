import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

from bayespop.inference._speed import simd
from bayespop.inference._speed.lowering import UnsupportedError, record
from bayespop.inference._speed.recorder import _runs

MATRIX = np.arange(12.0).reshape(4, 3)
GRAPHS = {
    "arithmetic": lambda x: (1 - x * x[0] + x[:, :1]) / (3 + x**2) - x**3,
    "functions": lambda x: pt.log1p(pt.exp(x)) + pt.expm1(-x) + pt.sqrt(pt.sqr(x) + 1),
    "gamma": lambda x: pt.gammaln(abs(x) + 3) + x,
    "sigmoid": lambda x: pt.sigmoid(x) * pt.reciprocal(pt.log(2 + x**2)),
    "choices": lambda x: pt.switch((x > 0) & ~(x >= 1), x, pt.neq(x, 0) * (x <= -1) * x**2),
    "all and any": lambda x: (
        pt.switch(pt.all(x > -1, axis=0), x, 2 * x) * pt.any(x > 1, 1)[:, None]
    ),
    "sums": lambda x: x.sum(axis=0) * x.sum(axis=1, keepdims=True) + x[:1].sum(axis=0) * x.sum(),
    "slices": lambda x: pt.concatenate([x[::-1, 1::2], x.T[1:, ::-1], np.ones((3, 1))], axis=1),
    "repeats": lambda x: x[[0, 0, 2], [1, 1, 3]] * pt.diagonal(x[:, 1:]),
    "updates": lambda x: x[1:, 2].set(x[0, :2] ** 2)[[0, 0]].inc(x[1:]),
    "products": lambda x: (x @ MATRIX) @ x @ x[0] + x[:, 0] @ (x @ x.T),
    "running sums": lambda x: x.cumsum(axis=0) * x.cumsum(axis=1) * x.cumsum()[-4:],
    "extremes": lambda x: pt.maximum(x, x[0] / 2) + pt.minimum(x, 0.3),
    "stacks": lambda x: x.reshape((2, 3, 2)) @ x.reshape((2, 2, 3)),
    "nothing": lambda x: x + x[:0].sum() + (x[:, :0] * 2).sum(axis=1)[:, None],
}


@pytest.mark.parametrize("name", GRAPHS)
def test_a_graph_and_its_gradient(name):
    flat = pt.vector(shape=(12,))
    result = GRAPHS[name](flat.reshape((3, 4)))
    results = [result, pt.grad((result**2).sum(), flat)]
    plain = pytensor.function([flat], results, mode="FAST_COMPILE")
    tape, shapes = record({flat: (12,)}, {}, results)
    run = tape.function(np.zeros(0))
    for point in np.random.default_rng(0).standard_normal((5, 12)):
        expected = plain(point)
        assert shapes == [part.shape for part in expected]
        flattened = np.concatenate([part.ravel() for part in expected])
        np.testing.assert_allclose(run(point), flattened, rtol=1e-11, atol=1e-12)


@pytest.mark.parametrize("graph", [pt.sin, pt.cumprod, lambda x: x[(x[0] > 0).astype(int)]])
def test_what_is_not_covered_is_refused(graph):
    flat = pt.vector(shape=(3,))
    with pytest.raises(UnsupportedError):
        record({flat: (3,)}, {}, [graph(flat)])


@pytest.mark.parametrize("seed", range(20))
def test_runs_cover_every_pair_once_and_in_order(seed):
    rng = np.random.default_rng(seed)
    targets, sources = rng.choice([0, 1, 1, 1, 1, -3], (2, seed + 1)).cumsum(axis=1)
    pairs = [
        (a + i * da, b + i * db) for a, da, b, db, n in _runs(targets, sources) for i in range(n)
    ]
    assert pairs == list(zip(targets, sources, strict=True))


@numba.njit
def exp_and_log(values):
    return np.array([simd.exp(x) for x in values]), np.array([simd.log(x) for x in values])


def test_exp_and_log_are_numpys_to_two_last_places():
    rng = np.random.default_rng(0)
    ends = [0, -0.0, 1, 5e-324, 1e-310, 709.7, 709.8, -745, -746, 1e308, np.inf, -np.inf, np.nan]
    sizes = np.exp(rng.uniform(-740, 709, 10**5))
    values = np.concatenate([ends, sizes, rng.uniform(-750, 750, 10**5), rng.normal(1, 0.3, 10**5)])
    with np.errstate(all="ignore"):
        for mine, true in zip(exp_and_log(values), (np.exp(values), np.log(values)), strict=True):
            finite = np.isfinite(true)
            np.testing.assert_array_equal(mine[~finite], true[~finite])
            np.testing.assert_array_max_ulp(mine[finite], true[finite], 2)
