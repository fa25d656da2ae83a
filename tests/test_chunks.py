import pytest

from bayespop import chunks


@pytest.mark.parametrize(("quota", "expected"), [("150000 100000", 2), ("max 100000", 8)])
def test_cores_keep_to_a_containers_quota(monkeypatch, tmp_path, quota, expected):
    (tmp_path / "cpu.max").write_text(quota)
    monkeypatch.setattr(chunks, "_QUOTA", tmp_path / "cpu.max")
    monkeypatch.setattr(chunks.os, "sched_getaffinity", lambda _: range(8), raising=False)
    assert chunks.cores() == expected
