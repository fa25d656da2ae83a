import shutil
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

import bayespop as bp
from bayespop import chunks
from bayespop.projection import dataset as projection
from bayespop.projection import packed
from bayespop.results import netcdf


@pytest.fixture
def _little_memory(monkeypatch):
    monkeypatch.setattr(projection, "MOST_IN_MEMORY", 1000)
    monkeypatch.setattr(packed, "SLAB_BYTES", 2**20)
    monkeypatch.setattr(netcdf, "SLAB_BYTES", 2**20)


@pytest.mark.usefixtures("_little_memory")
@pytest.mark.slow
def test_a_forecast_on_disk_is_the_one_in_memory(fit, forecast, stored, tmp_path):
    large = fit.forecast(draws=400, progress=False)
    for choice in (
        {"draw": 3, "year": -1},
        {"draw": slice(5, 300, 7), "sex": 1, "age": [4, 0, 90]},
        {"draw": [399, 2, 2], "year": [1, 5], "age": slice(None, None, -1)},
        {"draw": slice(0)},
    ):
        xr.testing.assert_identical(large.dataset.isel(choice), forecast.dataset.isel(choice))
    run = large.save(tmp_path / "run")
    assert not large.dataset["population"].variable._in_memory
    xr.testing.assert_identical(bp.open(run).dataset, bp.open(stored).dataset)
    assert (run / "report.html").read_text() == (stored / "report.html").read_text()


@pytest.mark.usefixtures("_little_memory")
def test_too_little_disk_is_refused_at_once(fit, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=10**6))
    with pytest.raises(bp.InputError, match=r"on disk.*TMPDIR"):
        fit.forecast(draws=400, progress=False)


def test_results_do_not_depend_on_the_cores(fit, forecast, monkeypatch):
    monkeypatch.setattr(chunks, "cores", lambda: 5)
    xr.testing.assert_identical(fit.forecast(draws=400, progress=False).dataset, forecast.dataset)


def test_threads_keep_the_callers_handling_of_errors():
    with np.errstate(all="ignore"):
        assert np.isinf(chunks.in_chunks(lambda at: np.ones(1) / 0, 4, 1)).all()
