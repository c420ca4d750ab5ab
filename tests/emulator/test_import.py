"""ONNX pairs: importing them, the live link and the network, and the limits that a stranger's graph is held to."""

import asyncio
import json
import os
import re
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import onnx
import psutil
import pytest
from onnx import TensorProto, external_data_helper, helper, numpy_helper

import mlcf_link as ml
from bs_server.service.numerics import Numerics
from common import FeedbackRate, Model, ModelError, Report, ReportError
from common.codecs.external import codec, graph_pool, graph_process, graphs
from common.codecs.external.graphs import Graph
from common.codecs.external.quantizer import LatentQuantizer
from common.feedback.halves import pack_half, unpack_half
from common.files.model_file import model_to_bytes
from tests.golden import record_pairs
from tests.golden.record_onnx import FOLDER, LAYOUTS
from tests.helpers import ROOT, mlcf
from tests.networks import needs_torch
from tests.pair_kinds import parsed
from tests.pairs import AXES, TEST, TRAIN, graph, saved, sign_graphs, sign_pair, sign_sgcs
from tests.servers import all_ended, problem, until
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
    spec, arrays, losses = unpack_half(getattr(model, f"{role}_half"), role)
    setattr(
        forged, f"{role}_half", pack_half(spec, {**arrays, "graph": np.frombuffer(content, np.uint8)}, role, losses)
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


def stalling_on_ones(model):
    stalling = with_term(looping(), rounds=np.int64(2**60), least=np.float32(0.5)).SerializeToString()
    quantizer = LatentQuantizer(np.zeros(64), np.ones(64), np.array([0.0, 1]))
    halves = sign_graphs()[0].SerializeToString(), stalling
    return Model.from_learned(codec.learned("onnx", codec.frame_of(model.spec), 52, quantizer, *halves), {})


def test_a_graph_that_stalls_on_some_payloads_loses_only_those(model):
    model = stalling_on_ones(model)
    report = Report(model.id, 0, (4, 52, 32), FeedbackRate(), bytes(8))
    with pytest.raises(ReportError, match="more than 1 s"):
        model.decode(replace(report, payload=b"\xff" * 8))
    assert model.decode(report).payload_bits == 64


def process_of(half):
    return psutil.Process(half._process.ask(None)["pid"])


@pytest.mark.skipif(sys.platform != "linux", reason="it reads another process's limits")
def test_the_process_of_a_graph_can_open_no_file_and_ends_with_it():
    half = Graph(sign_graphs(batch="own")[0].SerializeToString(), "encoder")
    assert half.input_shape == [None, 13, 32, 2]
    child = process_of(half)
    assert child.rlimit(psutil.RLIMIT_NOFILE) == (0, 0)
    assert child.rlimit(psutil.RLIMIT_AS) == (graph_process.MAX_MEMORY,) * 2
    child.kill()
    until(lambda: all_ended([child]))
    inputs = np.ones((1, 13, 32, 2), np.float32)
    assert np.array_equal(half(inputs), sign_pair()[0](inputs @ [1, 1j]))
    child = process_of(half)
    del half
    until(lambda: all_ended([child]))


def test_more_than_eight_graphs_stay_running_until_they_pass_the_limit_of_memory(monkeypatch):
    halves = [Graph(sign_graphs(f"batch{number}")[0].SerializeToString(), "encoder") for number in range(12)]
    children = [process_of(half) for half in halves[:11]]
    assert [process_of(half) for half in halves[:11]] == children
    monkeypatch.setattr(graph_pool, "MAX_POOL_MEMORY", 1)
    process_of(halves[11])
    until(lambda: all_ended(children[:4]))
    assert all(child.is_running() for child in children[4:]) and halves[0](np.ones((1, 13, 32, 2))).shape == (1, 64)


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


@pytest.mark.parametrize("name", record_pairs.MODELS)
def test_stored_models_and_reports_of_format_2_still_open(name):
    path = record_pairs.FOLDER / name
    model, stored = ml.load_model(path.with_suffix(".model")), np.load(path.with_suffix(".npz"))
    assert ml.decode(model, path.with_suffix(".reports")) == pytest.approx(stored["decoded"], abs=1e-4)
    reports = ml.encode(model, stored["channels"], rank=2, **record_pairs.MODELS[name][2])
    assert b"".join(report.to_bytes() for report in reports) == path.with_suffix(".reports").read_bytes()


def test_work_with_a_model_that_is_set_apart_holds_up_no_other():
    async def run():
        numerics, freed = Numerics(), threading.Event()
        lanes = [numerics.set_apart(name) for name in ("slow", "other")]
        numerics.timed(("slow",), lambda: None)
        stalled = [asyncio.ensure_future(numerics.run_by_cost(("slow",), lambda: freed.wait(60))) for _ in range(4)]
        await asyncio.sleep(0)
        assert [await numerics.run(lambda: 1, *model) for model in (["other"], ["dft"], [])] == [1, 1, 1]
        assert not any(each.done() for each in stalled)
        freed.set()
        assert await asyncio.gather(*stalled) == [True] * 4 and lanes

    asyncio.run(run())


def test_a_stalling_graph_does_not_stall_another_model_s_reports(model, bs, cell):
    slow = stalling_on_ones(model)
    bs.ok("POST", "/v1/models", content=model_to_bytes(slow))
    bs.deploy(model, cell, ["quick", "slow"])
    harmless, other = Report(slow.id, 0, (4, 52, 32), FeedbackRate(), bytes(8)), model.encode(TEST[0])
    for ue, report in [("slow", harmless), ("quick", other)] * 2:
        assert bs.report(cell, ue, report).is_success
    with ThreadPoolExecutor() as threads:
        stalled = threads.submit(bs.report, cell, "slow", replace(harmless, payload=b"\xff" * 8))
        time.sleep(0.1)
        assert bs.report(cell, "quick", other).is_success and not stalled.done()
        assert "more than 1 s" in problem(stalled.result(), 422)


def test_a_local_function_runs_as_it_is_written_and_not_as_the_vendor_s_kernel():
    half = with_term([node("Gelu", ["one"], ["term"], domain="com.microsoft")], ["com.microsoft"], one=np.float32(1))
    negation = ["a"], ["b"], [node("Neg", "a", "b")], [helper.make_opsetid("", 18)]
    half.functions.append(helper.make_function("com.microsoft", "Gelu", *negation))
    assert (Graph(half.SerializeToString(), "decoder")(np.zeros((1, 64))) == -1).all()


@pytest.mark.parametrize(("operator", "opset"), [("SimplifiedLayerNormalization", 18), ("LayerNormalization", 16)])
def test_a_vendor_s_operator_in_the_default_domain_is_refused(operator, opset):
    half = graph([node(operator, ["x", "scale"], ["y"])], [1, 4], [1, 4], scale=np.ones(4, np.float32))
    half.opset_import[0].version = opset
    with pytest.raises(ModelError, match=f"operator {operator}, which is not ONNX's own in opset {opset}"):
        Graph(half.SerializeToString(), "decoder")(np.ones((1, 4)))


def test_too_new_an_opset_is_refused_with_the_newest_that_runs():
    half = sign_graphs()[0]
    half.opset_import[0].version = 99
    with pytest.raises(ModelError, match=r"up to opset \d+: export with that") as caught:
        Graph(half.SerializeToString(), "encoder")(np.ones((1, 13, 32, 2)))
    half.opset_import[0].version = int(re.search(r"opset (\d+)", str(caught.value))[1])
    assert Graph(half.SerializeToString(), "encoder")(np.ones((1, 13, 32, 2))).shape == (1, 64)


def test_a_large_file_of_weights_is_refused_before_it_is_read(tmp_path, monkeypatch):
    decoder = reading("weights")
    del decoder.graph.initializer[-1].external_data[1:]  # its offset and length
    (tmp_path / "decoder.onnx").write_bytes(decoder.SerializeToString())
    with (tmp_path / "weights").open("wb") as sparse:
        sparse.truncate(300 * 2**20)
    monkeypatch.delattr(onnx, "load_external_data_for_model")
    with pytest.raises(ModelError, match="has 300 MiB, and a graph may have at most 120"):
        graphs.read_graph(tmp_path / "decoder.onnx")


def test_one_of_several_outputs_is_named_and_a_latent_keeps_its_shape(tmp_path):
    encoder, decoder = sign_graphs()
    encoder.graph.node.append(node("Unsqueeze", ["y", "last"], ["image"]))
    encoder.graph.initializer.append(numpy_helper.from_array(np.array([2, 3]), "last"))
    encoder.graph.output.append(helper.make_tensor_value_info("image", TensorProto.FLOAT, ["batch", 64, 1, 1]))
    with pytest.raises(ModelError, match="gives the outputs 'y', 'image': say with `encoder_output`"):
        ml.wrap(*saved(tmp_path, encoder, decoder), like=LIKE)
    of_images = graph([node("Flatten", ["x"], ["z0"]), *decoder.graph.node], ["batch", 64, 1, 1], ["batch", 13, 32, 2])
    of_images.graph.node[1].input[0] = "z0"
    of_images.graph.initializer.extend(decoder.graph.initializer)
    for own, output in (decoder, 0), (decoder, "image"), (of_images, "image"):
        model = ml.wrap(*saved(tmp_path, encoder, own), like=LIKE[:7], encoder_output=output)
        assert ml.evaluate(model, TEST).sgcs == pytest.approx(sign_sgcs(TEST), abs=1e-5)


def test_the_layout_of_csinet_gives_the_axes_of_a_graph(tmp_path):
    """The pair is exact on images [reim, angle, delay], and loses nearly all of them in any other order."""
    rng = np.random.default_rng(0)
    shapes = (rng.standard_normal((8, 2, 32, 32)) * np.exp(-np.arange(32) / 2)).reshape(8, -1)
    np.save(tmp_path / "ht.npy", np.float32(0.5 + 0.03 * rng.standard_normal((20, 8)) @ shapes))
    weights = {"axes": np.float32(np.linalg.qr(shapes.T).Q), "half": np.float32(0.5)}
    encoder = "(float[N, 2, 32, 32] x) => (float[N, 8] z) { a = Sub(x, half) b = Flatten(a) z = MatMul(b, axes) }"
    decoder = "(float[N, 8] z) => (float[N, 2048] x) { x = Gemm<transB = 1>(z, axes, half) }"
    paths = saved(tmp_path, parsed(encoder, **weights), parsed(decoder, **weights))
    model = ml.wrap(*paths, like=tmp_path / "ht.npy", layout="csinet", input="angle-delay", bits="float", gain=False)
    assert model.training["validation"]["nmse_db"] < -80 and not model.training["warnings"]
