"""The reader's steps, each against the array that was saved: reshaping, folding, corrections, stacks and links."""

import shutil
import subprocess
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal
from pydantic import ValidationError

from common import TrainOptions, train
from common.core.errors import DataError
from common.files.csi import ReadOptions, limits, open_csi, save_csi
from emulator.output.csi_plot import angle_delay_power
from tests.common.test_csi import WRITERS, channels, compound, read, write_v73
from tests.helpers import mlcf


@pytest.fixture
def path(tmp_path):
    return tmp_path / "upload"


def pairs(h, axis=-1):
    return np.stack([h.real, h.imag], axis)


# Each turns [6, 2, 5, 4] into what someone saved.
SAVED = {
    "flat": ({"reshape": "-1,2,5,4"}, lambda h: h.reshape(6, -1)),
    "flat-pairs": (
        {"reshape": [-1, 2, 5, 4, 2], "axes": "snapshot,rx,subcarrier,tx,reim"},
        lambda h: pairs(h).reshape(6, -1),
    ),
    "flat-planes": (
        {"reshape": "(2, -1, 2, 2, 4, 5)", "axes": "snapshot,snapshot,reim,rx,tx,subcarrier"},
        lambda h: pairs(h.mT, 1).reshape(2, 3, -1),
    ),
    "panel": ({"axes": "snapshot,tx,rx,tx,subcarrier"}, lambda h: np.einsum("nrsab->narbs", h.reshape(6, 2, 5, 2, 2))),
    "uplink": ({"uplink": True}, lambda h: h.swapaxes(1, 3)),
    "sionna-rt": ({"layout": "sionna"}, lambda h: np.einsum("utrsa->urats", h.reshape(3, 2, 2, 5, 4))[:, :, None]),
    "sionna-uplink": (
        {"layout": "sionna", "uplink": True},
        lambda h: np.einsum("nrsa->nars", h)[:, None, :, None, :, None],
    ),
    "interleaved": ({"port_order": "interleaved"}, lambda h: np.stack([h[..., :2], h[..., 2:]], -1).reshape(h.shape)),
    "junk": ({"drop_subcarriers": "0,3:5,-1"}, lambda h: np.insert(h, [0, 2, 2, 5], np.nan, axis=2)),
    "offset": ({"offset": "0.5"}, lambda h: h + 0.5 + 0.5j),
    "unequal-offset": ({"offset": "3-2i"}, lambda h: h + 3 - 2j),
    "delays": ({"axes": "snapshot,rx,delay,tx", "offset": 1}, lambda h: np.fft.ifft(h, axis=2, norm="ortho") + 1 + 1j),
}


@pytest.mark.parametrize("writer", ["npy", "npy-fortran", "npz-compressed", "v5", "v5-compressed", "v73", "hdf5"])
def test_each_way_of_saving_reads_back(path, writer):
    expected = channels(6, 2, 5, 4)
    for name, (options, save) in SAVED.items():
        WRITERS[writer](path, save(expected))
        assert_allclose(read(path, **options), expected, atol=1e-14, err_msg=name)
        assert ReadOptions(**ReadOptions(**options).model_dump()) == ReadOptions(**options)


def test_a_flattened_hf_all(path):
    expected = channels(2, 32, 125)
    scipy.io.savemat(path, {"HF_all": expected.reshape(2, 4000)}, appendmat=False)
    assert_array_equal(read(path)[:, 0], expected.mT)


def test_an_estimated_offset_serves_the_weak_snapshots_and_finds_the_empty_ones(path):
    expected = 0.01 * channels(40, 1, 16, 8) * np.logspace(0, -3, 40)[:, None, None, None]
    stored = expected + 0.42 + 0.47j
    WRITERS["npy"](path, stored)
    error = np.abs(read(path, offset="auto") - expected).max()
    assert error < 0.1 * np.abs(expected[-1]).mean()
    stored[3], stored[9] = 0, 0.42 + 0.47j
    WRITERS["npy"](path, stored.astype(np.complex64))
    assert (
        len(read(path, offset="auto")) == len(read(path, offset="0.42+0.47j")) == len(read(path, offset="each")) == 38
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"reshape": "-1,7,4"}, "120 values, 20 for each step"),
        ({"drop_subcarriers": "5"}, "are 0 to 4"),
        ({"drop_subcarriers": "2:9"}, "are 0 to 4"),
        ({"drop_subcarriers": "3:3"}, "is empty"),
        ({"drop_subcarriers": ":"}, "leaves none"),
        ({"port_order": "interleaved", "axes": "snapshot,tx,subcarrier"}, "pairs of tx ports"),
    ],
)
def test_options_that_do_not_fit_the_file(path, options, cause):
    WRITERS["npy"](path, channels(6, 5, 4))
    with pytest.raises(DataError, match=cause):
        read(path, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"reshape": "-1,-1,2"},
        {"reshape": "N,32"},
        {"reshape": "0,4"},
        {"offset": "nan"},
        {"offset": True},
        {"offset": ""},
        {"drop_subcarriers": "0-5"},
        {"axes": "track,subcarrier,tx"},
        {"axes": "delay,subcarrier,tx"},
        {"axes": "reim,reim,tx"},
        {"axes": "subband,subcarrier,tx"},
        {"axes": "layer,rx,tx"},
        {"axes": "layer,subband,tx", "uplink": True},
    ],
)
def test_wrong_options(options):
    with pytest.raises(ValidationError):
        ReadOptions(**options)


def cell(elements):
    array = np.empty((len(elements), 1), object)
    for place, element in enumerate(elements):
        array[place, 0] = element
    return array


def write_trace(path, kind, packets):
    """`trace` as a cell array of structs, `records` as a struct array and `plain` as a cell array of arrays."""
    if kind != "v73":
        records = np.empty((1, len(packets)), [("rssi", object), ("csi", object)])
        records[0] = [(30.0, packet) for packet in packets]
        trace = cell([{"rssi": 30.0, "csi": packet} if packet.size else packet for packet in packets])
        content = {"trace": trace, "records": records, "plain": cell(packets)}
        scipy.io.savemat(path, content, appendmat=False, do_compression=kind != "v5")
        return
    write_v73(path, {})
    with h5py.File(path, "r+") as file:
        structs = [file.create_group(f"#refs#/{number}") for number in range(len(packets))]
        for struct, packet in zip(structs, packets, strict=True):
            struct["csi"] = compound(packet.real.T, packet.imag.T) if packet.size else np.zeros(2, "u8")
            if not packet.size:
                struct["csi"].attrs["MATLAB_empty"] = 1
        file["trace"] = np.array([[struct.ref for struct in structs]], h5py.ref_dtype)
        file["plain"] = file["records/csi"] = np.array([[struct["csi"].ref for struct in structs]], h5py.ref_dtype)


@pytest.mark.parametrize("kind", ["v5", "v5-compressed", "v73"])
@pytest.mark.parametrize("var", ["trace.csi", "records.csi", "plain"])
def test_a_field_across_a_cell_or_struct_array(path, kind, var):
    expected = channels(5, 2, 3, 30)
    empty = np.zeros((0, 0))
    write_trace(path, kind, [empty, *expected[:2], empty, *expected[2:]])
    for axes in "snapshot,rx,tx,subcarrier", "rx,tx,subcarrier":
        assert_array_equal(read(path, var=var, axes=axes), expected.mT)
    with pytest.raises(DataError, match=r"'trace.csi' \(complex128 \[7, 2, 3, 30\]\)"):
        read(path, var="trace")
    write_trace(path, kind, [*expected, expected[0, :1]])
    with pytest.raises(DataError, match=r"element 6 of .*\[1, 3, 30\].*element 1 of .*\[2, 3, 30\]"):
        read(path, var=var)


def test_a_plain_array_is_preferred_to_a_cell_array(path):
    expected = channels(3, 6, 4)
    scipy.io.savemat(path, {"parts": cell(channels(2, 6, 4)), "H": expected}, appendmat=False)
    assert_array_equal(read(path)[:, 0], expected)


def test_a_cell_array_that_contains_itself(path):
    write_v73(path, {"H": channels(3, 6, 4)})
    with h5py.File(path, "r+") as file:
        loop = file.create_dataset("loop", (1, 2), h5py.ref_dtype)
        loop[0, 0] = loop[0, 1] = loop.ref
    assert len(read(path)) == 3
    with pytest.raises(DataError, match="nested too deeply"):
        read(path, var="loop")


def test_octaves_hdf5_is_read_in_the_order_of_size(path):
    expected = channels(5, 12, 4)
    with h5py.File(path, "w") as file:
        file["H/type"], file["H/value"] = np.bytes_("complex matrix"), compound(expected.real.T, expected.imag.T)
        file["H"].attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
    assert_array_equal(read(path)[:, 0], expected)
    assert_array_equal(read(path, var="H/value", axes="tx,subcarrier,snapshot")[:, 0], expected)


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs Octave")
def test_files_written_by_octave_itself(tmp_path):
    script = """H = reshape(1:576, 12, 12, 4) * (1 + 2i); s.H = H; none = []; note = 'x';
    for k = 1:12, h = squeeze(H(k, :, :)); t{k} = struct('rssi', k, 'csi', h); a(k).csi = h; g{ceil(k/4), mod(k-1, 4)+1} = h; end
    save -hdf5 hdf5.mat H s none note t a g; save -v7 v7.mat H s none note t a g"""  # noqa: E501
    subprocess.run(["octave-cli", "--norc", "--eval", script], cwd=tmp_path, check=True, capture_output=True)
    expected = np.arange(1, 577).reshape((12, 12, 4), order="F") * (1 + 2j)
    for name in "hdf5.mat", "v7.mat":
        for var in "H", "s.H", "t.csi", "a.csi", "g":
            assert_array_equal(read(tmp_path / name, var=var)[:, 0], expected, err_msg=f"{name} {var}")


def test_soft_links_are_second_names(path):
    expected = channels(3, 6, 4)
    with h5py.File(path, "w") as file:
        file["runs/7/H"] = expected
        file["latest"], file["runs/H"] = h5py.SoftLink("/runs/7"), h5py.SoftLink("7/H")
        file["chain"], file["loop"] = h5py.SoftLink("/latest/H"), h5py.SoftLink("/loop")
        file["runs/7/up"], file["lost"] = h5py.SoftLink("/runs"), h5py.SoftLink("/nothing")
    for var in None, "latest/H", "runs/H", "chain":
        assert_array_equal(read(path, var=var)[:, 0], expected)
    for var in "loop", "lost":
        with pytest.raises(DataError, match="leads nowhere"):
            read(path, var=var)


@pytest.mark.parametrize("neighbour", ["large", "damaged", "cut", "external", "npz"])
def test_one_unreadable_variable_does_not_block_the_others(path, neighbour, monkeypatch):
    expected = channels(5, 12, 4)
    if neighbour == "external":
        with h5py.File(path, "w") as file:
            file["H"], file["other"] = expected, h5py.ExternalLink("elsewhere.h5", "H")
    elif neighbour == "npz":
        with path.open("wb") as file:
            np.savez(file, other=np.zeros(9, "u2"), H=expected)
        path.write_bytes(path.read_bytes().replace(b"<u2", b"???"))
    else:
        monkeypatch.setattr(limits, "SMALL_ARRAY_BYTES", 2**16)
        content = {"H": expected, "other": {"map": np.zeros(2**16)}}
        scipy.io.savemat(path, content, appendmat=False, do_compression=True)
        whole = path.read_bytes()
        path.write_bytes({"large": whole, "damaged": whole[:-550] + bytes(550), "cut": whole[:-20]}[neighbour])
    assert_array_equal(read(path, var="H")[:, 0], expected)
    with pytest.raises(DataError, match=r"declares|damaged|truncated|external link"):
        read(path, var="other")


@pytest.mark.parametrize("writer", ["npy", "npz", "v5-compressed", "v73"])
def test_a_folder_is_read_in_natural_order(tmp_path, writer):
    expected = channels(12, 6, 4)
    suffix = "npy" if writer == "npy" else "MAT"
    for number, snapshot in enumerate(expected):
        WRITERS[writer](tmp_path / f"run{number // 11 * 8 + 2}_csi{number}.{suffix}", snapshot.T)
    (tmp_path / "README.txt").write_text("x")
    (tmp_path / "._run2_csi0.npy").write_text("x")
    for axes in "tx,subcarrier", "snapshot,tx,subcarrier", "time,tx,subcarrier":
        assert_array_equal(read(tmp_path, axes=axes)[:, 0], expected)
    odd = tmp_path / f"run2_csi5.{suffix}"
    WRITERS[writer](odd, channels(4, 7))
    with pytest.raises(DataError, match=rf"'{odd.name}' holds .*\[4, 7\].*'run2_csi0.{suffix}' holds .*\[4, 6\]"):
        read(tmp_path)
    odd.write_bytes(odd.read_bytes()[:-30])
    with pytest.raises(DataError, match=odd.name):
        read(tmp_path)


def test_the_command_takes_the_flags_and_draws(tmp_path):
    expected = channels(6, 5, 4)
    np.save(tmp_path / "flat.npy", pairs(np.insert(expected, 0, 9, axis=1)).reshape(6, -1) + 2)
    flags = [
        "--reshape",
        "-1,6,4,2",
        "--axes",
        "snapshot,subcarrier,tx,reim",
        "--offset",
        "2",
        "--drop-subcarriers",
        "0",
    ]
    mlcf("convert", "flat.npy", *flags, "--out", "out.npy", cwd=tmp_path)
    assert_allclose(np.load(tmp_path / "out.npy"), expected)
    mlcf("inspect", "--plot", "flat.npy", *flags, cwd=tmp_path)
    assert (tmp_path / "out/inspect.png").read_bytes().startswith(b"\x89PNG")


def test_a_ray_is_one_point_in_angle_and_delay():
    ray = np.outer(np.exp(-2j * np.pi * 3 * np.arange(16) / 16), np.exp(2j * np.pi * 2 * np.arange(8) / 8))
    power = angle_delay_power(ray[None, None])
    assert power[8 + 3, 4 + 2] == pytest.approx(power.sum()) == pytest.approx(16 * 8)


@pytest.mark.parametrize(
    ("axes", "axis"),
    [(None, 0), ("snapshot,subcarrier,tx", 0), ("snapshot,snapshot,subcarrier,tx", 0), ("subcarrier,tx,snapshot", 2)],
)
def test_batches_of_different_lengths_are_joined(tmp_path, axes, axis):
    expected = channels(11, 6, 4)
    for number, batch in enumerate(np.split(expected, [4, 9])):
        np.save(tmp_path / f"{number}.npy", np.moveaxis(batch, 0, axis))
    assert_array_equal(read(tmp_path, axes=axes)[:, 0], expected)
    for label in "time", "rx":
        with pytest.raises(DataError, match=f"must count snapshots, but it is read as {label}"):
            read(tmp_path, axes=f"subcarrier,tx,{label}" if axis else f"{label},subcarrier,tx")


@pytest.mark.parametrize("zeros", [1, 250])
@pytest.mark.parametrize("in_files", [False, True])
def test_first_users_that_are_real_zeros_are_skipped(tmp_path, zeros, in_files):
    expected = channels(9, 6, 4)
    users = [*np.zeros((zeros, 4, 6), np.uint8), *expected.mT]
    if in_files:
        for number, user in enumerate(users):
            np.save(tmp_path / f"{number}.npy", user)
    else:
        scipy.io.savemat(tmp_path / "h.mat", {"user": cell([{"channel": user} for user in users])})
    options = ReadOptions(var=None if in_files else "user.channel", axes="tx,subcarrier")
    with open_csi(tmp_path if in_files else tmp_path / "h.mat", options) as data:
        assert_array_equal(data[:][:, 0], expected)
        assert data.summary()["zero_snapshots"] == zeros


def test_layers_and_subbands_are_axes_of_their_own(path):
    expected = channels(40, 2, 5, 4)
    WRITERS["npy"](path, expected.transpose(0, 3, 2, 1))
    with open_csi(path, ReadOptions(axes="snapshot,tx,subband,layer")) as data:
        assert_array_equal(data[:], expected)
        assert data.holds_directions and "2 layers, 5 subbands and 4 tx" in data.description
        assert train(data, TrainOptions(codec="type1"), baselines=False).spec.subband_rows == 1
    with open_csi(path, ReadOptions(axes="snapshot,tx,subcarrier,rx")) as data:
        assert not data.holds_directions
        assert train(data, TrainOptions(codec="type1"), baselines=False).spec.subband_rows == 4


def test_what_cannot_fit_on_the_disk_is_refused_before_it_is_written(tmp_path, monkeypatch):
    with pytest.raises(DataError, match=r"needs 3,492.5 TiB, but its disk has only"):
        save_csi(tmp_path / "new" / "h.npy", [channels(1, 1, 6, 4)], 10**13)
    assert not list(tmp_path.iterdir())
    np.savez_compressed(tmp_path / "h.npz", H=channels(50, 6, 4))
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(total=2**30, free=2**10))
    with pytest.raises(DataError, match=r"only 1 KiB free.*TMPDIR"):
        read(tmp_path / "h.npz")
