import numba
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from qmri import _threads


def test_a_kernel_runs_where_no_cache_can_be_written(monkeypatch, tmp_path):
    source = tmp_path / "kernels.py"
    source.write_text("def twice(x):\n    return 2 * x\n")
    exec(compile(source.read_text(), str(source), "exec"), names := {})
    # Files in place of the folders, since permissions do not stop root.
    (tmp_path / "__pycache__").touch()
    for variable in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(variable, str(source))
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    with pytest.warns(UserWarning, match="NUMBA_CACHE_DIR"):
        assert _threads.kernel(names["twice"])(21) == 42


def test_blas_stays_on_one_thread_until_the_last_reconstruction_ends():
    def counts():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    with threadpool_limits(2):
        before, first, second = counts(), _threads.own_threads(), _threads.own_threads()
        first.__enter__()
        with second:
            first.__exit__(None, None, None)
            assert counts() == {1}
        assert counts() == before
