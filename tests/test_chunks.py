import threading

import pandas as pd
import pytest

from bayespop import chunks


@pytest.mark.parametrize(("quota", "expected"), [("150000 100000", 2), ("max 100000", 8)])
def test_cores_keep_to_a_containers_quota(monkeypatch, tmp_path, quota, expected):
    (tmp_path / "cpu.max").write_text(quota)
    monkeypatch.setattr(chunks, "_QUOTA", tmp_path / "cpu.max")
    monkeypatch.setattr(chunks.os, "sched_getaffinity", lambda _: range(8), raising=False)
    assert chunks.cores() == expected


def test_a_forecasts_threads_look_nothing_up_in_pandas_indexes(fit, monkeypatch):
    """An index that two threads are the first to use can take its labels for duplicates."""
    callers = set()
    for name in ("get_indexer", "get_loc"):

        def watched(*arguments, own=getattr(pd.Index, name), **options):  # noqa: B008
            callers.add(threading.current_thread())
            return own(*arguments, **options)

        monkeypatch.setattr(pd.Index, name, watched)
    fit.forecast(to=2035, draws=300, progress=False)
    assert callers == {threading.main_thread()}


def test_blas_keeps_one_thread_until_the_last_user_leaves():
    def threads():
        return {one["num_threads"] for one in chunks._blas().info()}

    first, second = chunks.one_blas_thread(), chunks.one_blas_thread()
    with chunks._blas().limit(limits=2):
        before = threads()
        first.__enter__()
        with second:
            first.__exit__(None, None, None)
            assert threads() == {1}
        assert threads() == before
