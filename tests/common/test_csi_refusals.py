"""Files that must be refused, each for its own cause."""

import gzip
import io
import os
import pickle
import re
import struct
import tracemalloc
import zipfile
import zlib

import h5py
import msgpack
import numpy as np
import pytest
import scipy.io
from pydantic import ValidationError

from common.core.errors import DataError
from common.files.csi import ReadOptions, limits, open_csi
from tests.common.test_csi import WRITERS, channels, read


@pytest.fixture
def path(tmp_path):
    return tmp_path / "upload"


def refusal(path, **options):
    with pytest.raises(DataError) as caught:
        open_csi(path, ReadOptions(**options), name="mine")
    message = str(caught.value)
    assert message.startswith("mine: ") and str(path) not in message and "\n" not in message
    return message


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"re,im\n1,2\n", "text"),
        ("re;im\r\n1,5;2\r\n".encode("utf-16"), "text"),
        (b"version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
        (msgpack.packb({"format": "mlcf-model", "version": 1}), "model file"),
        (pickle.dumps([1j]), "pickle"),
        (gzip.compress(b"x", mtime=0), "gzip"),
        (bytes(range(256)), "not recognised"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_kinds_of_file(path, content, cause):
    path.write_bytes(content)
    assert cause in refusal(path)


def test_paths_that_are_not_files(path):
    assert "no such file" in refusal(path)
    assert "directory" in refusal(path.parent)
    os.mkfifo(path)
    assert "pipe" in refusal(path)


@pytest.mark.parametrize("writer", WRITERS)
def test_truncated_at_any_point(path, writer):
    WRITERS[writer](path, channels(20, 12, 4))
    whole = path.read_bytes()
    for length in (3, 20, 100, 131, 600, len(whole) // 2, len(whole) - 9):
        path.write_bytes(whole[:length])
        assert "truncated" in refusal(path), length


@pytest.mark.parametrize("writer", ["npz", "npz-compressed", "v5-compressed"])
def test_a_flipped_bit_fails_the_checksum(path, writer):
    WRITERS[writer](path, channels(200, 12, 4))
    content = bytearray(path.read_bytes())
    content[len(content) * 3 // 4] ^= 1
    path.write_bytes(content)
    assert "damaged" in refusal(path)


@pytest.mark.parametrize("writer", ["npy", "npz", "npz-compressed", "v5", "v5-compressed"])
def test_random_damage_gives_data_or_a_data_error(path, writer):
    WRITERS[writer](path, channels(2, 3, 2))
    whole = np.fromfile(path, np.uint8)
    random = np.random.default_rng(0)
    refused = 0
    for _ in range(300):
        content = whole.copy()
        content[random.integers(len(whole), size=2)] = random.integers(256, size=2)
        content.tofile(path)
        try:
            assert np.isfinite(read(path)).all()
        except DataError:
            refused += 1
    assert refused > 30


def test_a_file_that_shrinks_while_open(path):
    WRITERS["npy"](path, channels(20, 12, 4))
    with open_csi(path) as data:
        os.truncate(path, 1000)
        with pytest.raises(DataError, match="truncated"):
            data[:]


@pytest.mark.parametrize("value", [np.nan, np.inf, complex(0, -np.inf)])
def test_values_that_are_not_finite(path, value):
    stored = channels(9, 6, 4)
    stored[[4, 7], 2, 1] = value
    WRITERS["npy"](path, stored)
    assert "NaN or infinity in 2 of 9 snapshots, first in snapshot 4" in refusal(path)
    assert "NaN" in refusal(path, axes="subcarrier,tx")


@pytest.mark.parametrize(
    ("array", "options", "cause"),
    [
        (np.ones((5, 6, 4)), {}, "real only"),
        (np.ones((5, 6, 4)), {"axes": "snapshot,subcarrier,tx"}, "real only"),
        (np.ones((5, 6, 4, 4)), {"layout": "deepmimo"}, "real only"),
        (np.ones((5, 6, 4, 2)), {}, "is real.*lengths 5, 6, 4, 2.*reim"),
        (np.ones((5, 2048)), {}, "--layout csinet"),
        (np.ones((5, 6, 3)), {"axes": "snapshot,tx,reim"}, "reim axis of length 3"),
        (np.ones((5, 6, 4), bool), {}, "booleans"),
        (np.array(1j), {}, "ambiguous"),
        (np.zeros((5, 6, 4), complex), {}, "all 5 snapshots"),
        (channels(0, 6, 4), {}, "empty"),
        (channels(6, 4), {}, "ambiguous.*lengths 6, 4"),
        (channels(2, 1, 1, 1, 4, 1, 6), {}, "ambiguous.*--layout sionna"),
        (channels(2, 64, 2, 4), {}, "64 rx antennas, above the limit.*lengths 2, 64, 2, 4"),
        (channels(4, 2, 2000), {}, "2,000 tx antennas.*lengths 4, 2, 2000"),
        (channels(5, 6, 4), {"axes": "snapshot,rx,subcarrier,tx"}, "names 4 axes.*has 3"),
        (channels(5, 6, 2), {"axes": "snapshot,tx,reim"}, "complex already"),
        (channels(5, 6, 4), {"layout": "sionna"}, "has 3 axes"),
        (channels(5, 6, 4), {"layout": "csinet"}, "real arrays"),
        (channels(5, 6, 4), {"var": "H"}, "leave out --var"),
    ],
)
def test_arrays_that_are_not_csi_as_asked(path, array, options, cause):
    with path.open("wb") as file:
        np.save(file, array)
    assert re.search(cause, refusal(path, **options))


def test_variables_are_listed(path):
    content = {"H": channels(3, 6, 4), "users": np.array([1, "a"], object), "note": "x"}
    scipy.io.savemat(path, content, appendmat=False)
    assert re.search(r"no variable 'h'.*'H' \(complex128 \[3, 6, 4\]\).*'note' \(text\)", refusal(path, var="h"))
    assert re.search("a cell array.*cat", refusal(path, var="users"))


@pytest.mark.parametrize(
    "options",
    [
        {"axes": "snapshot,antenna"},
        {"axes": "tx,tx"},
        {"axes": ""},
        {"axes": "subcarrier,tx", "layout": "matlab"},
        {"layout": "other"},
        {"var": "x" * 1000},
        {"variable": "H"},
    ],
)
def test_wrong_options(options):
    with pytest.raises(ValidationError):
        ReadOptions(**options)


@pytest.mark.parametrize("writer", ["npy", "npz"])
def test_pickles_are_never_loaded(path, writer):
    marker = path.with_name("unpickled")

    class Marks:
        def __reduce__(self):
            return os.mkdir, (str(marker),)

    WRITERS[writer](path, np.array([Marks()], object))
    assert "pickled" in refusal(path, **({"var": "H"} if writer == "npz" else {}))
    assert not marker.exists()


@pytest.mark.parametrize("how", ["external link", "external storage", "virtual dataset"])
def test_hdf5_never_reaches_into_other_files(path, how):
    other, values = path.with_name("other"), channels(3, 6, 4)
    WRITERS["hdf5"](other, values)
    with h5py.File(path, "w") as file:
        group = file.create_group("run")
        file["alias"] = h5py.SoftLink("/run/H")
        if how == "external link":
            group["H"] = h5py.ExternalLink(other, "H")
        elif how == "external storage":
            group.create_dataset("H", values.shape, complex, external=[(other, 0, values.nbytes)])
        else:
            layout = h5py.VirtualLayout(values.shape, complex)
            layout[:] = h5py.VirtualSource(other, "H", values.shape)
            group.create_virtual_dataset("H", layout)
    assert how in refusal(path)
    assert how in refusal(path, var="alias")


def test_hdf5_groups_that_contain_themselves(path):
    values = channels(3, 6, 4)
    with h5py.File(path, "w") as file:
        file["run/H"] = values
        file["run/again"] = file["run"]
    assert np.array_equal(read(path)[:, 0], values)


def npy_header(shape):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<c8", "fortran_order": False, "shape": shape})
    return header.getvalue()


def declare(path, kind, shape):
    """A file of a few hundred bytes or KiB with the header of an array of any size."""
    if kind == "npy":
        path.write_bytes(npy_header(shape))
    elif kind == "npz":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("H.npy", npy_header(shape))
    elif kind.startswith("v5"):
        scipy.io.savemat(path, {"H": channels(3, 5, 7)}, appendmat=False)
        content = path.read_bytes().replace(struct.pack("3i", 3, 5, 7), struct.pack("3i", *shape))
        if kind == "v5-compressed":
            packed = zlib.compress(content[128:])
            content = content[:128] + struct.pack("II", 15, len(packed)) + packed
        path.write_bytes(content)
    else:
        with h5py.File(path, "w") as file:
            dataset = file.create_dataset("H", shape, "c8", chunks=(1, 48, 32) if kind == "hdf5-chunked" else None)
            if dataset.chunks:
                dataset[0] = 1


DECLARING = ["npy", "npz", "v5", "v5-compressed", "hdf5", "hdf5-chunked"]


@pytest.mark.parametrize("kind", DECLARING)
@pytest.mark.parametrize(("snapshots", "cause"), [(10**9, "the limit is 16 GiB"), (300_000, "are stored")])
def test_a_tiny_file_that_declares_a_huge_array(path, kind, snapshots, cause):
    declare(path, kind, (snapshots, 48, 32))
    tracemalloc.start()
    message = refusal(path)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert cause in message and peak < 2**22


@pytest.mark.parametrize("writer", ["npz-compressed", "v5-compressed", "v73-compressed"])
def test_a_compression_bomb_is_not_unpacked(path, writer, monkeypatch):
    monkeypatch.setattr(limits, "SMALL_ARRAY_BYTES", 2**20)
    monkeypatch.setattr(limits, "MAX_EXPANSION", 50)
    monkeypatch.setattr("tempfile.TemporaryFile", lambda **_: pytest.fail("it was unpacked"))
    WRITERS[writer](path, np.zeros((200, 48, 32), complex))
    assert "nearly all zeros" in refusal(path)


def test_the_limit_admits_csinets_training_file():
    assert limits.MAX_ARRAY_BYTES > 100_000 * 2048 * 8
