"""Files that must be read, against the arrays that NumPy, SciPy and h5py wrote into them."""

import json
import struct
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from common.core.errors import DataError
from common.files.csi import ReadOptions, open_csi, save_csi, storage, survey
from common.mimo.metrics import decibels, error_ratio
from tests.helpers import outside_file


def channels(*shape, seed=0):
    random = np.random.default_rng(seed)
    return random.standard_normal(shape) + 1j * random.standard_normal(shape)


def read(path, **options):
    with open_csi(path, ReadOptions(**options)) as data:
        values = data[:]
        assert values.shape == data.shape
        assert values.flags.c_contiguous and values.dtype.isnative
        return values


def compound(real, imaginary, names=("real", "imag")):
    values = np.empty(real.shape, [(name, real.dtype) for name in names])
    values[names[0]], values[names[1]] = real, imaginary
    return values


def as_matlab_stores(array):
    while array.ndim > 2 and array.shape[-1] == 1:
        array = array[..., 0]
    return array


def write_v73(path, variables, **storage_options):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in variables.items():
            array = as_matlab_stores(array).T
            stored = compound(array.real, array.imag) if array.dtype.kind == "c" else array
            file.create_dataset(name, data=stored, **storage_options)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def write_hdf5(path, array, **storage_options):
    with h5py.File(path, "w") as file:
        file.create_dataset("H", data=array, **storage_options)


def through_file(save):
    def write(path, array):
        with path.open("wb") as file:  # given a name, these add an extension
            save(file, array)

    return write


WRITERS = {
    "npy": through_file(lambda file, array: np.save(file, np.ascontiguousarray(array))),
    "npy-fortran": through_file(lambda file, array: np.save(file, np.asfortranarray(array))),
    "npy-big-endian": through_file(lambda file, array: np.save(file, array.astype(array.dtype.newbyteorder(">")))),
    "npz": through_file(lambda file, array: np.savez(file, snr=np.arange(3), H=array)),
    "npz-compressed": through_file(lambda file, array: np.savez_compressed(file, H=np.asfortranarray(array))),
    "v5": through_file(lambda file, array: scipy.io.savemat(file, {"note": "x", "H": as_matlab_stores(array)})),
    "v5-compressed": through_file(
        lambda file, array: scipy.io.savemat(file, {"H": as_matlab_stores(array), "fc": 3.5e9}, do_compression=True)
    ),
    "v73": lambda path, array: write_v73(path, {"H": array}),
    "v73-compressed": lambda path, array: write_v73(path, {"H": array}, compression="gzip", compression_opts=1),
    "hdf5": write_hdf5,
    "hdf5-chunked": lambda path, array: write_hdf5(path, array, chunks=True),
}

ARRANGEMENTS = {
    "default": ({}, lambda h: h),
    "axes": ({"axes": "tx,snapshot,subcarrier,rx"}, lambda h: h.transpose(3, 0, 2, 1)),
    "reim-last": ({"axes": "snapshot,rx,subcarrier,tx,reim"}, lambda h: np.stack([h.real, h.imag], -1)),
    "reim-first": ({"axes": "reim,snapshot,rx,subcarrier,tx"}, lambda h: np.stack([h.real, h.imag])),
    "sionna": ({"layout": "sionna"}, lambda h: np.einsum("butmrsa->burtams", h.reshape(3, 2, 2, 2, 2, 5, 4))),
    "matlab": ({"layout": "matlab"}, lambda h: np.einsum("nrsa->snra", h)),
    "deepmimo": ({"layout": "deepmimo"}, lambda h: np.einsum("nrsa->nras", h)),
    "deepmimo-time": ({"layout": "deepmimo"}, lambda h: np.einsum("utrsa->urast", h.reshape(8, 3, 2, 5, 4))),
    "quadriga": ({"layout": "quadriga"}, lambda h: np.einsum("nrsa->rasn", h)),
    "quadriga-reim": ({"layout": "quadriga"}, lambda h: np.einsum("pnrsa->rasnp", np.stack([h.real, h.imag]))),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "upload"


@pytest.mark.parametrize("writer", WRITERS)
def test_one_channel_set_reads_the_same_in_every_format_and_layout(path, writer):
    expected = channels(24, 2, 5, 4)
    for name, (options, arrange) in ARRANGEMENTS.items():
        WRITERS[writer](path, arrange(expected))
        assert_array_equal(read(path, **options), expected, err_msg=name, strict=True)


@settings(max_examples=150)
@given(st.data())
def test_any_axis_order_survives_transposing_in_small_tiles(tmp_path_factory, data):
    sizes = data.draw(st.tuples(*[st.integers(1, 5)] * 5))
    order = data.draw(st.permutations(range(5)))
    names = ["snapshot", "snapshot", "rx", "subcarrier", "tx"]
    original = channels(*sizes)
    path = tmp_path_factory.getbasetemp() / "any-order"
    WRITERS[data.draw(st.sampled_from(list(WRITERS)))](path, original.transpose(order))
    if order.index(1) < order.index(0):
        original = original.swapaxes(0, 1)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(storage, "TILE_BYTES", data.draw(st.sampled_from([64, 400, 3000])))
        got = read(path, axes=",".join(names[axis] for axis in order))
    assert_array_equal(got, original.reshape(-1, *sizes[2:]))


@pytest.mark.parametrize("writer", ["npy-big-endian", "v5", "v73"])
@pytest.mark.parametrize(
    ("stored", "result"),
    [("i1", "c8"), ("u1", "c8"), ("i2", "c8"), ("f4", "c8"), ("i4", "c16"), ("i8", "c16"), ("f8", "c16")],
)
def test_numbers_of_any_width_keep_their_values(path, writer, stored, result):
    top = min(np.iinfo(stored).max, 2**53) if stored[0] != "f" else 2**24
    parts = np.random.default_rng(0).integers(1, top, (3, 6, 4, 2), endpoint=True).astype(stored)
    WRITERS[writer](path, parts)
    got = read(path, axes="snapshot,subcarrier,tx,reim")[:, 0]
    assert got.dtype == result
    assert np.stack([got.real, got.imag], -1).tolist() == parts.tolist()


@pytest.mark.parametrize("writer", ["npy", "hdf5"])
@pytest.mark.parametrize("names", [("real", "imag"), ("r", "i"), ("Im", "Re")])
@pytest.mark.parametrize("number", ["i2", "f2", ">f8"])
def test_compound_parts_are_found_by_name(path, writer, names, number):
    first, second = np.arange(1, 49).reshape(2, 2, 4, 3).astype(number)
    WRITERS[writer](path, compound(first, second, names))
    real, imaginary = (second, first) if names[0] == "Im" else (first, second)
    assert_array_equal(read(path)[:, 0], real + 1j * imaginary)


@pytest.mark.parametrize("endian", "<>")
@pytest.mark.parametrize(("matlab_class", "result"), [(10, "c8"), (6, "c16")])
def test_matlab_complex_integers_with_parts_of_different_widths(path, endian, matlab_class, result):
    def element(kind, data):
        return struct.pack(endian + "II", kind, len(data)) + data + bytes(-len(data) % 8)

    real, imaginary = np.arange(-600, 600, 40).reshape(2, 5, 3), np.arange(30).reshape(2, 5, 3)
    body = element(6, struct.pack(endian + "II", 0x800 | matlab_class, 0))
    body += element(5, struct.pack(endian + "3i", 2, 5, 3)) + element(1, b"H")
    body += element(3, real.astype(endian + "i2").tobytes("F")) + element(2, imaginary.astype("u1").tobytes("F"))
    path.write_bytes(b"MATLAB 5.0".ljust(124) + struct.pack(endian + "HH", 0x100, 0x4D49) + element(14, body))
    assert_array_equal(scipy.io.loadmat(path, appendmat=False)["H"], real + 1j * imaginary)
    assert_array_equal(read(path)[:, 0], (real + 1j * imaginary).astype(result), strict=True)


def test_files_written_by_matlab_itself_match_scipy():
    folder = Path(scipy.io.__file__).parent / "matlab/tests/data"
    files = sorted(folder.glob("teststruct_[67]*.mat"))
    if not files:
        pytest.skip("this SciPy was installed without its test data")
    for file in files:
        expected = scipy.io.loadmat(file)["teststruct"]["complexfield"][0, 0]
        assert_array_equal(read(file, var="teststruct.complexfield", axes="subcarrier,tx")[0, 0], expected)


@pytest.mark.parametrize("kind", ["v5", "v5-compressed", "v73"])
def test_struct_fields_are_chosen_by_path(path, kind):
    down, up = channels(90, 48, 4), channels(3, 6, 4, seed=1)
    if kind == "v73":
        write_v73(path, {"run/down": down, "run/link/up": up})
    else:
        content = {"run": {"cells": np.array([1, "a"], object), "down": down, "none": [], "link": {"up": up}}}
        scipy.io.savemat(path, content, appendmat=False, do_compression=kind != "v5")
    assert_array_equal(read(path, var="run.down")[:, 0], down)
    assert_array_equal(read(path, var="/run/link/up")[:, 0], up)
    with pytest.raises(DataError, match=r"several variables.*'run.down'.*'run.link.up'.*--var"):
        read(path)
    with pytest.raises(DataError, match=r"struct or group.*'run.link.up'"):
        read(path, var="run.link")


def test_parts_in_two_variables(path):
    expected = channels(3, 6, 4)
    scipy.io.savemat(path, {"re": expected.real, "im": expected.imag}, appendmat=False, do_compression=True)
    assert_array_equal(read(path, var="re,im")[:, 0], expected)


def test_zero_snapshots_are_skipped_under_any_index(path, monkeypatch):
    monkeypatch.setattr(survey, "_CHUNK_VALUES", 100)
    stored = channels(100, 1, 6, 4)
    zero = np.r_[0:5, 20:60:2, 95:100]
    stored[zero] = 0
    usable = np.delete(stored, zero, axis=0)
    WRITERS["v5"](path, stored)
    with open_csi(path) as data:
        assert len(data) == 70 and data.summary()["zero_snapshots"] == 30
        assert "30 of 100 snapshots are all zero" in data.warnings[0]
        picks = np.random.default_rng(0).integers(-70, 70, 300)
        for index in (picks, picks[:0], np.uint8([3, 3, 4]), slice(None, None, -3), slice(60, 999), slice(5, 5)):
            assert_array_equal(data[index], usable[index], strict=True)
        with pytest.raises(IndexError):
            data[np.array([70])]
        with ThreadPoolExecutor(4) as pool:
            assert all(np.array_equal(got, usable[picks]) for got in pool.map(data.__getitem__, [picks] * 8))
    with open_csi(path, keep_zeros=True) as data:
        assert_array_equal(data[:], stored)


@pytest.mark.parametrize("scale", [1e-200, 1e-6, 1e200])
def test_summary_at_any_scale(path, scale):
    stored = channels(5, 8, 4)
    stored[:, [0, 7]] = stored[2] = 0
    gain = np.sqrt(np.mean(np.abs(stored) ** 2, axis=(1, 2))).sum() / 4
    WRITERS["npz"](path, stored * scale)
    with open_csi(path, name="mine") as data:
        summary = json.loads(json.dumps(data.summary(), allow_nan=False))
    assert summary["mean_gain"] / scale == pytest.approx(gain)
    assert [summary[key] for key in ("snapshots", "rx", "subcarriers", "tx", "variable")] == [4, 1, 8, 4, "H"]
    assert summary["description"].startswith("mine: NumPy .npz, 'H' (complex128 [5, 8, 4]) read as [snapshot, sub")
    assert "2 of 8 subcarriers are null in every snapshot (counting from 0: 0, 7)" in summary["warnings"][1]


@pytest.mark.parametrize(
    ("shape", "is_unusual"),
    [
        *((shape, False) for shape in [(3, 48, 32), (3, 48, 64), (3, 4, 30, 3)]),
        *((shape, True) for shape in [(3, 32, 48), (3, 4, 64), (48, 32, 200), (48, 14, 2, 32), (1, 8, 48, 100)]),
    ],
)
def test_a_shape_that_looks_swapped_is_pointed_out(path, shape, is_unusual):
    WRITERS["npy"](path, channels(*shape))
    with open_csi(path) as data:
        lengths = f"name the lengths {', '.join(map(str, shape))} in order"
        assert [lengths in warning for warning in data.warnings] == [True] * is_unusual


def test_magnitudes_stored_as_complex_are_pointed_out(path):
    WRITERS["npy"](path, np.abs(channels(3, 6, 4)).astype(complex))
    with open_csi(path, name="mine") as data:
        assert data.warnings == ["mine: every imaginary part is zero: check that the phase was saved"]


def test_folding_is_stated(path):
    WRITERS["npy"](path, channels(3, 2, 1, 1, 4, 5, 6))
    with open_csi(path, ReadOptions(layout="sionna")) as data:
        assert "folding 3 (batch) x 2 (receiver) x 5 (time) into snapshots" in data.description


def csinet_nmse(x_test, x_hat):
    """The evaluation of CsiNet, in its own domain."""
    true, estimate = ((x[:, :1024] - 0.5) + 1j * (x[:, 1024:] - 0.5) for x in (x_test, x_hat))
    power = np.sum(abs(true) ** 2, axis=1)
    mse = np.sum(abs(true - estimate) ** 2, axis=1)
    return 10 * np.log10(np.mean(mse / power))


def test_nmse_on_csinet_files_equals_csinets(tmp_path):
    random = np.random.default_rng(0)
    true = 0.5 + 0.02 * random.standard_normal((6, 2048)) * random.uniform(0.1, 2, (6, 1))
    files = {"true": true, "noisy": true + 0.003 * random.standard_normal(true.shape), "flat": np.full_like(true, 0.5)}
    got = {}
    for name, values in files.items():
        scipy.io.savemat(tmp_path / f"{name}.mat", {"HT": values})
        with open_csi(tmp_path / f"{name}.mat", keep_zeros=True) as data:
            assert "0.5 removed" in data.description
            got[name] = data[:]
    nmse = {name: decibels(error_ratio(got["true"], got[name]).mean()) for name in ("noisy", "flat")}
    assert nmse["noisy"] == pytest.approx(csinet_nmse(true, files["noisy"]), abs=1e-9)
    assert nmse["flat"] == pytest.approx(0, abs=1e-12)
    with pytest.raises(DataError, match=r"zero once CsiNet's 0\.5 is removed.*--keep-zeros"):
        open_csi(tmp_path / "flat.mat")


@pytest.mark.parametrize("writer", WRITERS)
def test_csinet_delays_become_subcarriers(path, writer):
    expected = 0.01 * channels(3, 32, 32)
    inverse_dft = np.exp(2j * np.pi * np.outer(np.arange(32), np.arange(32)) / 32) / np.sqrt(32)
    delays = np.einsum("nsa,sd->nad", expected, inverse_dft)
    images = np.stack([delays.real, delays.imag], 1) + 0.5
    for stored in (images.reshape(3, 2048), images, np.moveaxis(images, 1, -1)):
        WRITERS[writer](path, stored)
        assert_allclose(read(path, layout="csinet")[:, 0], expected, atol=1e-14)


def test_csinet_without_its_offset_is_pointed_out(path):
    for offset, warned in ((0.5, False), (0, True)):
        WRITERS["npy"](path, offset + 0.02 * channels(4, 2048).real)
        with open_csi(path, ReadOptions(layout="csinet")) as data:
            assert any("not centred on 0.5" in warning for warning in data.warnings) == warned


@pytest.mark.parametrize("writer", ["npy-fortran", "npz-compressed", "v5-compressed", "v73-compressed"])
def test_memory_does_not_grow_with_the_file(path, writer, monkeypatch):
    monkeypatch.setattr(storage, "TILE_BYTES", 2**18)
    monkeypatch.setattr(survey, "_CHUNK_VALUES", 2**14)
    peaks = []
    for snapshots in (200, 1400):
        WRITERS[writer](path, channels(snapshots, 48, 32))
        tracemalloc.start()
        with open_csi(path) as data:
            assert sum(len(data[start : start + 10]) for start in range(0, snapshots, 10)) == snapshots
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 0.1 * 1200 * 48 * 32 * 16


@pytest.mark.parametrize("rx", [1, 2])
def test_saved_chunks_load_in_numpy(path, rx):
    expected = channels(7, rx, 6, 4).astype(np.complex64)
    save_csi(path, (np.asfortranarray(expected[part]) for part in (slice(3), slice(0), slice(3, 7))), 7)
    assert_array_equal(np.load(path), expected[:, 0] if rx == 1 else expected, strict=True)


def test_a_failed_save_leaves_the_old_file(path):
    path.write_bytes(b"old")
    chunk = channels(2, 1, 6, 4)
    for chunks in ([], [chunk], [chunk, chunk[:, :, :3]]):
        with pytest.raises(DataError):
            save_csi(path, chunks, 4)
    assert path.read_bytes() == b"old" and list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    "name",
    [
        "sionna/cdl-a.train",
        "sionna/cdl-a.test",
        "sionna/uma.test",
        "measured/intel5300.train",
        "measured/intel5300.test",
    ],
)
def test_outside_npy_files(name):
    file = outside_file(f"{name}.npy")
    assert_array_equal(read(file)[:, 0], np.load(file), strict=True)


def test_outside_matlab_v5_file():
    file = outside_file("measured/ubilocate.mat")
    assert_array_equal(read(file)[:, 0], scipy.io.loadmat(file)["csi_data"])


@pytest.mark.parametrize("axes", [None, "snapshot,subcarrier,rx,tx"])
def test_outside_matlab_v73_file(axes):
    file = outside_file("matlab/cost2100-v73.mat")
    with h5py.File(file) as content:
        stored = content["H"][()].T
    with open_csi(file, ReadOptions(axes=axes)) as data:
        assert_array_equal(data[:], (stored["real"] + 1j * stored["imag"]).swapaxes(1, 2))
        assert any("--axes snapshot,subcarrier,rx,tx" in warning for warning in data.warnings) == (axes is None)


@pytest.mark.parametrize("axes", [None, "snapshot,subcarrier,rx,tx"])
def test_outside_file_with_nan(axes):
    with pytest.raises(DataError, match="NaN"):
        read(outside_file("measured/ubilocate-with-nan.mat"), axes=axes)
