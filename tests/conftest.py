"""Settings for the whole suite."""

import gc
import os

import pytest
from hypothesis import settings

# Before NumPy loads: idle BLAS threads spin, and take the core of the other worker.
for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

# The same examples on every run and machine, however busy it is.
settings.register_profile(
    "repeatable", derandomize=True, database=None, deadline=None, max_examples=25
)
settings.load_profile("repeatable")

# Workers take whole files in this order, and then the rest. One compiles the kernels in the first
# file while the other tests nestopt, which has none. The long files follow, so that none is last.
FIRST = (
    "tests/qmri/methods/test_acquisitions.py",
    "tests/nestopt/",
    "tests/qmri/test_kernels.py",
    "tests/qmri/methods/",
    "tests/qmri/study/",
    "tests/test_docs.py",
)


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: [not item.nodeid.startswith(start) for start in FIRST])


def pytest_collection_finish():
    # The imported libraries stay, so the garbage collector need not search them again and again.
    gc.freeze()


@pytest.fixture
def brief_warm_up():
    from tests.support.warm_up import brief_warm_up

    with brief_warm_up():
        yield
