"""ONNX pairs: importing them, the live link and the network, and the limits that a stranger's graph is held to."""

import json
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import psutil
import pytest
from onnx import TensorProto, external_data_helper, helper

import mlcf_link as ml
from bs_server.service.numerics import Numerics
from common import FeedbackRate, Model, ModelError, Report, ReportError
from common.codecs.external import codec, graph_process, graphs
from common.codecs.external.graphs import Graph
from common.codecs.external.quantizer import LatentQuantizer
from common.feedback.model import _pack_half, _unpack_half
from common.files.model_file import model_to_bytes
from tests.golden.record_onnx import FOLDER, LAYOUTS
from tests.helpers import ROOT, mlcf
from tests.networks import needs_torch
from tests.pairs import AXES, TEST, TRAIN, graph, saved, sign_graphs, sign_pair, sign_sgcs
from tests.servers import problem
from ue_client import UE

LIKE = TRAIN[:60]
node = helper.make_node


@pytest.fixture(scope="module")
def model_file(tmp_path_factory):
    """From files that keep their weights beside them, as PyTorch's exporter does, and which are gone afterwards."""
    folder = tmp_path_factory.mktemp("import")
    np.save(folder / "csi.npy", LIKE)
    paths = saved(folder, *sign_graphs(), save_as_external_data=True)
    flags = "--input", "eigenvectors", "--input-axes", "subband,tx,reim", "--bits", 2
    printed = mlcf("import", *paths, "--data", folder / "csi.npy", *flags, "--out", folder / "pair.model").stdout
    assert "onnx model" in printed and "held-out" not in printed and "flatter it if" in printed
    assert len([path.unlink() for path in folder.glob("*.onnx*")]) == 4
    return folder / "pair.model"


@pytest.fixture(scope="module")
def model(model_file):
    return ml.load_model(model_file)


def test_an_imported_model_is_whole_in_itself_and_scores_what_numpy_says(model):
    result = ml.evaluate(model, TEST, rank=2)
    assert (result.payload_bits, result.sgcs) == (128, pytest.approx(sign_sgcs(TEST, 2), abs=1e-5))


@pytest.mark.parametrize("batch", [1, 3])
def test_a_fixed_batch_and_unnamed_axes_are_found_from_the_graph(tmp_path, batch):
    model = ml.wrap(*saved(tmp_path, *sign_graphs(batch)), like=LIKE)
    assert ml.evaluate(model, TEST).sgcs == pytest.approx(sign_sgcs(TEST), abs=1e-5)


def test_it_is_pushed_to_ues_over_a_real_base_station(model, bs, cell):
    bs.deploy(model, cell)
    with UE(bs.url, "ue", cell=cell) as ue:
        receipts = [ue.report(channel, truth=channel) for channel in TEST[:5]]
    assert [each["payload_bits"] for each in receipts] == [64] * 5
    assert np.mean([each["sgcs"] for each in receipts]) == pytest.approx(sign_sgcs(TEST[:5]), abs=1e-5)


def test_it_runs_in_the_network_and_beside_other_codecs(model_file, tmp_path):
    small = "--ues-per-cell", 1, "--slots", 5, "--warm-up", 6, "--drops", 2
    (row,) = json.loads(mlcf("network", "--model", model_file, *small, "--jobs", 2, "--json").stdout)["results"]
    assert row["payload_bits"] == 64 + row["cqi_bits"] and row["cell_se"] > 0
    np.save(tmp_path / "test.npy", TEST)
    data = model_file.with_name("csi.npy"), "--test", tmp_path / "test.npy", "--codecs", "type1", "--ports", "8x2"
    table = mlcf("compare", *data, "--model", model_file, "--jobs", 1, "--out", tmp_path / "out").stdout
    assert f"{sign_sgcs(TEST):.3f} ±" in next(line for line in table.splitlines() if "pair.model" in line)


@needs_torch
@pytest.mark.parametrize("takes_complex", [False, True])
def test_wrapped_modules_are_saved_as_graphs(tmp_path, takes_complex):
    import torch

    class Pair(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.axes, self.dropout = torch.nn.Parameter(torch.tensor(AXES)), torch.nn.Dropout()

        def encode(self, rows):
            return (
                self.dropout(torch.view_as_real(rows) if takes_complex else rows).flatten(1) @ self.axes > 0
            ).float()

        def decode(self, latent):
            rows = ((2 * latent - 1) @ self.axes.T).reshape(-1, 13, 32, 2)
            return torch.view_as_complex(rows) if takes_complex else rows

    pair = Pair()
    wrapped = ml.wrap(pair.encode, pair.decode, like=LIKE, input_axes=None if takes_complex else "subband,tx,reim")
    ml.save_model(wrapped, tmp_path / "model")
    assert os.fsencode(ROOT) not in (tmp_path / "model").read_bytes() and pair.training
    assert ml.evaluate(ml.load_model(tmp_path / "model"), TEST).sgcs == pytest.approx(sign_sgcs(TEST), abs=1e-5)


def with_graph(model, role, content):
    """As a stranger would make it, with a right id and no check of ours."""
    forged = Model.__new__(Model)
    vars(forged).update(vars(model))
    spec, arrays, losses = _unpack_half(getattr(model, f"{role}_half"), role)
    setattr(
        forged, f"{role}_half", _pack_half(spec, {**arrays, "graph": np.frombuffer(content, np.uint8)}, role, losses)
    )
    return model_to_bytes(forged)


def with_term(nodes, domains=(), **weights):
    """The decoder of `sign_graphs`, with the scalar "term" that `nodes` make added to its result."""
    tail = [node("MatMul", ["x", "axes"], ["flat"]), node("Add", ["flat", "term"], ["y"])]
    return graph([*nodes, *tail], ["batch", 64], ["batch", 832], domains, axes=AXES.T.copy(), **weights)


def looping():
    """For 2^60 rounds if any value of the latent is 1."""
    info = helper.make_tensor_value_info
    carried = [[info(f"go{end}", TensorProto.BOOL, []), info(f"sum{end}", TensorProto.FLOAT, [])] for end in "01"]
    steps = [node("Identity", ["go0"], ["go1"]), node("Sin", ["sum0"], ["sum1"])]
    body = helper.make_graph(steps, "body", [info("round", TensorProto.INT64, []), *carried[0]], carried[1])
    return [
        node("ReduceMax", ["x"], ["most"], keepdims=0),
        node("Greater", ["most", "least"], ["go"]),
        node("Loop", ["rounds", "go", "most"], ["term"], body=body),
    ]


def reading(path):
    decoder = with_term([], term=np.float32(0))
    external_data_helper.set_external_data(term := decoder.graph.initializer[-1], str(path), 0, 4)
    term.ClearField("raw_data")
    return decoder


@pytest.mark.parametrize(
    ("decoder", "words"),
    [
        (lambda: reading("secret"), "in another file, and a graph may open none"),
        (
            lambda: with_term([node("EPContext", [], ["term"], domain="com.microsoft")], ["com.microsoft"]),
            "not ONNX's own",
        ),
        (lambda: with_term(looping(), rounds=np.int64(2**60), least=np.float32(-1)), "more than 1 s for an input"),
        (
            lambda: with_term(
                [node("Expand", ["x", "huge"], ["all"]), node("ReduceMax", ["all"], ["term"], keepdims=0)],
                huge=np.array([2**24, 1, 1]),
            ),
            "more than 2 GiB of memory",
        ),
        (lambda: graph([node("Identity", ["x"], ["y"])], ["batch", 64], ["batch", 64]), r"gave float32 [1, 64]"),
        (lambda: None, "graph was refused"),
    ],
    ids=["file", "operator", "time", "memory", "shape", "damaged"],
)
def test_a_base_station_refuses_a_graph_past_the_limits_and_goes_on(model, bs, decoder, words):
    content = decoder().SerializeToString() if decoder() else b"\xff" * 40
    assert words in problem(bs.http.post("/v1/models", content=with_graph(model, "decoder", content)), 422)
    assert bs.http.post("/v1/models", content=model_to_bytes(model)).is_success


def test_a_graph_that_stalls_on_some_payloads_loses_only_those(model):
    stalling = with_term(looping(), rounds=np.int64(2**60), least=np.float32(0.5)).SerializeToString()
    quantizer = LatentQuantizer(np.zeros(64), np.ones(64), np.array([0.0, 1]))
    halves = sign_graphs()[0].SerializeToString(), stalling
    model = Model.from_learned(codec.learned("onnx", codec.frame_of(model.spec), 52, quantizer, *halves), {})
    report = Report(model.id, 0, (4, 52, 32), FeedbackRate(), bytes(8))
    with pytest.raises(ReportError, match="more than 1 s"):
        model.decode(replace(report, payload=b"\xff" * 8))
    assert model.decode(report).payload_bits == 64


@pytest.mark.skipif(sys.platform != "linux", reason="it reads another process's limits")
def test_the_process_of_a_graph_can_open_no_file_and_ends_with_it():
    half = Graph(sign_graphs(batch="own")[0].SerializeToString(), "encoder")
    assert half.input_shape == [None, 13, 32, 2]
    child = psutil.Process(graphs._process_of(half)._child.pid)
    assert child.rlimit(psutil.RLIMIT_NOFILE) == (0, 0)
    assert child.rlimit(psutil.RLIMIT_AS) == (graph_process.MAX_MEMORY,) * 2
    child.kill()
    while child.status() != psutil.STATUS_ZOMBIE:
        pass
    inputs = np.ones((1, 13, 32, 2), np.float32)
    assert np.array_equal(half(inputs), sign_pair()[0](inputs @ [1, 1j]))
    child = psutil.Process(graphs._process_of(half)._child.pid)
    graphs._process_of.cache_clear()
    assert not child.is_running()


def test_files_that_are_no_pair_are_refused_by_name(tmp_path, monkeypatch):
    encoder, decoder = saved(tmp_path, *sign_graphs(), save_as_external_data=True)
    with pytest.raises(
        ModelError, match=r"takes \[batch, 64\], but the CSI gives \[batch, 13, 32, 2\].*encoder comes first"
    ):
        ml.wrap(decoder, encoder, like=LIKE)
    with pytest.raises(ModelError, match=r"takes \[batch, 13, 32, 2\], but the CSI gives \[batch, 2, 32, 13\]"):
        ml.wrap(encoder, decoder, like=LIKE, input_axes="reim,tx,subband")
    (tmp_path / "weights.pt").write_bytes(b"PK\x03\x04" * 9)
    with pytest.raises(ModelError, match=r"weights\.pt is not an ONNX file"):
        ml.wrap(tmp_path / "weights.pt", decoder, like=LIKE)
    (tmp_path / "inner").mkdir()
    (tmp_path / "inner" / "out.onnx").write_bytes(reading("../weights.pt").SerializeToString())
    (tmp_path / "decoder.onnx.data").unlink()
    for path in tmp_path / "inner" / "out.onnx", decoder:
        with pytest.raises(ModelError, match="which must lie beside it"):
            ml.wrap(encoder, path, like=LIKE)
    monkeypatch.setattr(graphs, "MAX_GRAPH_BYTES", 100_000)
    with pytest.raises(ModelError, match="a graph may have at most"):
        ml.wrap(encoder, decoder, like=LIKE)


def test_without_the_extra_the_command_that_installs_it_is_named(model_file):
    program = "import sys; sys.modules['onnxruntime'] = None; from emulator.cli import main; sys.exit(main())"
    done = subprocess.run(
        [sys.executable, "-c", program, "evaluate", model_file, model_file.with_name("csi.npy")],
        capture_output=True,
        text=True,
        cwd=ROOT,
    )
    assert done.returncode == 2 and 'pip install ".[onnx]"' in done.stderr


@pytest.mark.parametrize("name", LAYOUTS)
def test_stored_models_and_reports_of_format_1_still_open(name):
    model, stored = ml.load_model(FOLDER / f"{name}.model"), np.load(FOLDER / f"{name}.npz")
    assert ml.decode(model, FOLDER / f"{name}.reports") == pytest.approx(stored["decoded"], abs=1e-4)
    reports = ml.encode(model, stored["channels"], rank=LAYOUTS[name][2])
    assert b"".join(report.to_bytes() for report in reports) == (FOLDER / f"{name}.reports").read_bytes()


def test_a_slow_graph_is_kept_off_the_event_loop():
    slow = Graph(with_term(looping(), rounds=np.int64(20_000), least=np.float32(-1)).SerializeToString(), "decoder")
    numerics = Numerics()
    for _ in range(2):
        numerics.timed("slow", lambda: slow(np.zeros((1, 64))))
    assert not numerics.is_quick("slow")
