import gc
import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

SHARED_DATA = Path(__file__).parents[2] / "shared" / "data"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
# The garbage collector would go through all that the tests import again and again.
gc.set_threshold(20_000)


@pytest.fixture(scope="session", autouse=True)
def _imports_are_not_garbage():
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def _one_blas_thread():
    with threadpool_limits(1), pytest.MonkeyPatch.context() as patch:
        patch.setenv("OPENBLAS_NUM_THREADS", "1")  # for the processes that tests start
        yield


@pytest.fixture(scope="session", autouse=True)
def _own_home(tmp_path_factory):
    """Keep the tests away from the user's keys and turntables."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ISAC_HOME", str(tmp_path_factory.mktemp("home")))
        yield


@pytest.fixture(scope="session")
def shared_data():
    """Other people's data, which lies beside the checkout and may not be redistributed."""
    if not SHARED_DATA.is_dir():
        pytest.skip("no ../shared/data beside the checkout")
    return SHARED_DATA


@pytest.fixture(scope="session")
def tool():
    """Find a program. Without it a test skips, except in CI, where it fails."""

    def find(name):
        if path := shutil.which(name):
            return path
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
        return None

    return find
