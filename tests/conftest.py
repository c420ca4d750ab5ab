import os
import signal

import pytest

for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

# A shell starts background jobs with Ctrl-C ignored, and the commands that tests interrupt would inherit that.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)

from hypothesis import settings  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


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
