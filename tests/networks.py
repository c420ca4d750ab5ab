"""Tiny networks for tests, and a PyTorch that must be there in CI."""

import os
from importlib.util import find_spec

import pytest

from common import TrainOptions, train
from tests.servers import channels
from tests.shared import shared

NAMES = ("clnet", "nr-csinet", "fista-net")
needs_torch = pytest.mark.skipif(
    find_spec("torch") is None and not os.environ.get("CI"), reason='needs PyTorch: pip install ".[neural]"'
)


@pytest.fixture(scope="module", autouse=True)
def checkpoints(tmp_path_factory):
    """Import it into a test module to keep its checkpoints out of the user's cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MLCF_CHECKPOINTS", str(folder := tmp_path_factory.mktemp("checkpoints")))
        yield folder


@shared
def tiny_network(codec="nr-csinet", steps=3):
    """For 16 subcarriers and 8 antennas: 8 taps, and 32 values."""
    return train(channels(300), TrainOptions(codec=codec, ratio="1/8", steps=steps), baselines=False)
