"""A cache on a shared disk may be full, torn or mixed up. None of that may end a fit."""

import numba
import pytest

from gpu_cig.search.engines.cpu.compiled import entry_point


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Makes a kernel as a new process would find it."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def make():
        def double(x):
            return x + x

        return entry_point(double)

    return make


def test_only_a_compilation_is_announced(fresh, caplog):
    assert [fresh()(2), fresh()(2), fresh()(0.25)] == [4, 4, 0.5]
    assert [message.startswith("compiling") for message in caplog.messages] == [True, True]


def test_a_full_quota(fresh, monkeypatch):
    def refuse(*_):
        raise OSError(122, "Disk quota exceeded")

    monkeypatch.setattr(numba.core.caching.IndexDataCacheFile, "_open_for_write", refuse)
    assert fresh()(2) == 4


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_torn_file_is_written_again(fresh, tmp_path, suffix, caplog):
    fresh()(2)
    [path] = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(path.read_bytes()[:40])
    assert [fresh()(2), fresh()(2)] == [4, 4]
    assert len(caplog.messages) == 2


def test_an_index_that_points_to_another_signature(fresh, tmp_path):
    fresh()(2), fresh()(0.25)
    for_integers, for_floats = sorted(tmp_path.rglob("*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert fresh()(0.25) == 0.5
