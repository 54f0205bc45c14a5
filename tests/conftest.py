import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the test workers already fill the cores
gc.set_threshold(200_000)  # compiling and plotting make many objects, and little garbage

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of public reference data, with trials/ and populations/ in it."""
    folder = os.environ.get("RERANDOM_DATA")
    if not folder:
        pytest.skip("set RERANDOM_DATA to the folder of reference data")
    return Path(folder)


# Workers take whole files in this order. One compiles the regression while the next compiles the searches,
# and then come the long files, so that no worker is left with one at the end.
FIRST = [
    "tests/inference/test_exactness.py",
    "tests/test_allocation.py",
    "tests/engines/",
    "tests/methods/",
    "tests/sampling/",
    "tests/tutorials/",
    "tests/test_manual.py",
    "tests/web/",
]


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: [*map(item.nodeid.startswith, FIRST), True].index(True))


@pytest.fixture(scope="module")
def short_lists():
    """For tests that hold at any size: a default list of 1,000, and no enumeration of millions."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("rerandom.methods.list_size._USUAL", 1_000)
        patch.setattr("rerandom.methods.most_balanced._MOST_ENUMERATED_ORBITS", 2**17)
        yield


@pytest.fixture(scope="module")
def blank_plots():
    """For tests that write reports only on the way. tests/report and the manual's examples draw the plots."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("rerandom.report.page.svg_of", lambda *_: "<svg></svg>")
        yield
