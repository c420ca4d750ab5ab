import os
import signal
import tempfile

import pytest

from tests.shared import FOLDER_VARIABLE

for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

# A shell starts background jobs with Ctrl-C ignored, and the commands that tests interrupt would inherit that.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)

from hypothesis import settings  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


# What `make quick` runs: the numerics, formats and names, but for long trainings. Nothing here starts a browser.
QUICK = "tests/common/", "tests/test_golden", "tests/test_released_names", "tests/bs_server/test_store.py"
SLOW = "test_mlcf.py", "test_jit.py", "test_networks.py", "test_atlas.py", "forged_model", "no_weaker", "first_import"


def pytest_configure(config):
    config.addinivalue_line("markers", "quick: the tier that `make quick` runs")
    if not hasattr(config, "workerinput"):  # workers inherit the folder
        folder = tempfile.TemporaryDirectory(prefix="mlcf-tests-")
        os.environ[FOLDER_VARIABLE] = folder.name
        config.add_cleanup(folder.cleanup)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.nodeid.startswith(QUICK) and not any(part in item.nodeid for part in SLOW):
            item.add_marker("quick")


@pytest.fixture(scope="session")
def bs(tmp_path_factory):
    """One base station for the tests that do it no harm. Each takes its own `cell`."""
    from tests.servers import Station

    with Station(tmp_path_factory.mktemp("bs")) as station:
        yield station


@pytest.fixture
def cell():
    return f"cell-{os.urandom(4).hex()}"


@pytest.fixture(scope="module")
def toy_codecs(tmp_path_factory):
    from tests.toy_codecs import installed

    with installed(tmp_path_factory.mktemp("site")):
        yield
