import gc

import matplotlib
import pytest
from hypothesis import settings

import manicurves as mc
from tests import instances

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=15, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()  # Otherwise each full collection walks all that was imported.


@pytest.fixture(scope="session")
def torus_front():
    return mc.pareto_front(instances.torus())


@pytest.fixture(scope="session")
def euclidean_front():
    return mc.pareto_front(instances.euclidean(), 12)
