import gc

import matplotlib.pyplot as plt
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from skcumtest._resampling import engine

threadpool_limits(1)  # Each core has a worker already, and idle BLAS threads spin.
plt.switch_backend("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    """The modules and the tests stay to the end, so the garbage collector need not visit them."""
    gc.freeze()


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture
def unguarded(monkeypatch):
    """The plain draws alone, which are exactly known where the largest of several is not."""
    monkeypatch.setattr(engine, "choose_guards", lambda *arguments: [])
    monkeypatch.setattr(engine, "least_pvalues", lambda support, null: 0.0 * support)
