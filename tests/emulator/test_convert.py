import json
import resource
from typing import get_args

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from common.files.csi.options import Preset
from emulator.cli._data import LAYOUTS
from tests.common.test_csi import channels
from tests.common.test_csi_refusals import declare
from tests.helpers import mlcf


def test_convert_says_how_it_read_and_counts_zero_snapshots(tmp_path):
    expected = channels(10, 6, 4)
    expected[[1, 5, 6]] = 0
    source, out = tmp_path / "Run.MAT", tmp_path / "new" / "csi.npy"
    scipy.io.savemat(source, {"fr": expected.T[None], "other": channels(2, 6, 4)}, appendmat=False)
    done = mlcf("convert", source, "--var", "fr", "--layout", "QuaDRiGa", "--out", out, "--json")
    assert_array_equal(np.load(out), np.delete(expected, [1, 5, 6], axis=0))
    assert "read as [rx, tx, subcarrier, snapshot]" in done.stderr
    assert "3 of 10 snapshots are all zero" in done.stderr
    assert json.loads(done.stdout)["snapshots"] == 7


def test_keep_zeros_converts_a_flat_csinet_reconstruction(tmp_path):
    np.save(tmp_path / "flat.npy", np.full((3, 2048), 0.5, np.float32))
    mlcf("convert", tmp_path / "flat.npy", "--layout", "csinet", "--keep-zeros", "--out", tmp_path / "out.npy")
    assert_array_equal(np.load(tmp_path / "out.npy"), np.zeros((3, 32, 32), complex), strict=True)


def test_the_input_is_never_overwritten(tmp_path):
    source, link = tmp_path / "csi.npy", tmp_path / "link.npy"
    np.save(source, channels(3, 4, 6))
    link.symlink_to(source)
    before = source.read_bytes()
    done = mlcf("convert", source, "--axes", "snapshot,tx,subcarrier", "--out", link, status=2)
    assert "is the input file" in done.stderr and source.read_bytes() == before


@pytest.mark.parametrize(
    ("flags", "cause"),
    [(["--out", "x.npy", "--axes", "snapshot,antenna"], "--axes: 'antenna' is not"), (["--out", "x.mat"], "only .npy")],
)
def test_wrong_flags(tmp_path, flags, cause):
    assert cause in mlcf("convert", "missing.npy", *flags, status=2, cwd=tmp_path).stderr
    assert not list(tmp_path.iterdir())


def test_a_huge_declared_array_is_refused_under_a_memory_cap(tmp_path):
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))

    declare(tmp_path / "huge.h5", "hdf5-chunked", (300_000, 48, 32))
    done = mlcf("convert", tmp_path / "huge.h5", "--out", tmp_path / "out.npy", status=2, preexec_fn=cap)
    assert "declares 3.4 GiB" in done.stderr


def test_the_command_offers_every_preset():
    assert get_args(Preset) == LAYOUTS
