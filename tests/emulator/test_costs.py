"""Parameters, bytes and FLOPs, against counts by hand from the layers' and the codecs' equations."""

import json
import math

import numpy as np
import pytest

import mlcf_link as ml
from common import FeedbackRate
from common.codecs.external.callables import Function
from common.codecs.external.graph_cost import graph_cost
from common.codecs.external.graphs import Graph
from common.feedback.costs import model_costs
from emulator.cli import main
from tests.networks import needs_torch
from tests.pair_kinds import KINDS, parsed
from tests.pairs import TRAIN, saved, sign_pair
from tests.servers import small_model
from tests.urban import urban_model

pytestmark = pytest.mark.filterwarnings("ignore::mlcf_link.MlcfWarning")


def ones(*shape):
    return np.ones(shape, np.float32)


@pytest.mark.parametrize(
    ("body", "weights", "multiply_adds"),
    [
        ("y = MatMul(x, w)", {"w": ones(6, 5)}, 4 * 6 * 5),
        ("v = MatMul(w, w) y = MatMul(x, v)", {"w": ones(6, 6)}, 4 * 6 * 6),
        ("t = Transpose<perm = [0, 2, 1]>(x) y = MatMul(x, t)", {}, 4 * 6 * 4),
        ("f = Flatten(x) y = Gemm<transB = 1>(f, w)", {"w": ones(5, 24)}, 24 * 5),
        ("y = Conv<group = 2>(x, w)", {"w": ones(8, 2, 3)}, 8 * 4 * 2 * 3),
        ("y = ConvTranspose(x, w)", {"w": ones(4, 5, 3)}, 4 * 6 * 5 * 3),
        ('y = Einsum<equation = "nij,jk->nik">(x, w)', {"w": ones(6, 5)}, 4 * 6 * 5),
        (
            "t = Transpose<perm = [1, 0, 2]>(x) y = GRU<hidden_size = 2>(t, w, r)",
            {"w": ones(1, 6, 6), "r": ones(1, 6, 2)},
            4 * 3 * 2 * (6 + 2),
        ),
    ],
)
@pytest.mark.parametrize("batch", ["N", 3])
def test_a_graph_costs_what_its_layers_do_for_one_input(body, weights, multiply_adds, batch):
    half = parsed(f"(float[{batch}, 4, 6] x) => (float[] y) {{ {body} }}", **weights)
    cost = graph_cost(Graph(half.SerializeToString(), "encoder"), ones(1, 4, 6))
    assert (cost.parameters, cost.flops) == (sum(each.size for each in weights.values()), 2 * multiply_adds)


def test_work_within_a_branch_is_unknown():
    branch = "b () => (float[] z) { z = MatMul(x, w) }"
    body = f"y = If<then_branch = {branch}, else_branch = {branch}>(yes)"
    half = parsed(f"(float[N, 6] x) => (float[] y) {{ {body} }}", w=ones(6, 5), yes=True)
    assert graph_cost(Graph(half.SerializeToString(), "encoder"), ones(1, 6))[:2] == (30, None)


@needs_torch
def test_modules_cost_what_their_layers_do_also_where_pytorch_fuses_them():
    import torch
    from torch import nn

    from common.codecs.external.torch_cost import function_cost

    block, lstm = nn.TransformerEncoderLayer(6, 2, 10, batch_first=True), nn.LSTM(6, 3, batch_first=True)
    words, turn = torch.ones(7, 6), torch.ones(3, 5, dtype=torch.cfloat)

    def as_complex(x):
        return torch.view_as_complex(x.reshape(4, 3, 2))

    for call, parameters, flops in [
        (block, sum(map(torch.numel, block.parameters())), 2 * (4 * 4 * 6 * 6 + 2 * 4 * 4 * 6 + 2 * 4 * 6 * 10)),
        (lambda x: lstm(x)[0], sum(map(torch.numel, lstm.parameters())), 2 * 4 * 4 * 3 * (6 + 3)),
        (lambda x: torch.cdist(x, words).argmin(-1), 42, 2 * 4 * 7 * 6),
        (lambda x: x @ (words.T @ words), 42, 2 * 4 * 6 * 6),
        (lambda x: as_complex(x) @ turn, 30, 8 * 4 * 3 * 5),
        (lambda x: torch.fft.fft(as_complex(x), dim=0), 0, 3 * 5 * 4 * 2),
        (lambda x: torch.linalg.svdvals(x), 0, None),
        (lambda x: torch.from_numpy(x.numpy() @ ones(6, 6)), None, None),
    ]:
        assert function_cost(Function(call, "encoder", True), ones(1, 4, 6))[:2] == (parameters, flops)


def test_inspect_shows_an_imported_model_s_costs_and_each_layer_counts(tmp_path, capsys):
    kind, paths = KINDS["layers"], []
    for number, pair in enumerate(kind.pairs):
        (folder := tmp_path / str(number)).mkdir()
        paths.append(saved(folder, *pair.graphs))
    model = ml.wrap(*zip(*paths, strict=True), like=TRAIN[:4], **kind.keywords)
    ml.save_model(model, path := tmp_path / "model")
    main(["inspect", str(path), "--json"])
    costs = json.loads(capsys.readouterr().out)["costs"]
    assert costs == {
        "encoder_parameters": 832 * (32 + 12) + 2 * 8,
        "decoder_parameters": 832 * (32 + 12) + 2 * 4,
        "download_bytes": len(model.encoder_half),
        "encoder_flops": 2 * 832 * 32,
        "decoder_flops": 2 * 832 * 32,
    }
    for rank in 2, "auto":
        assert model_costs(model, FeedbackRate(rank=rank))["encoder_flops"] == 2 * 832 * (32 + 12)
    main(["inspect", str(path)])
    assert "UE MFLOPs" in capsys.readouterr().out


def test_a_comparison_says_what_is_unknown():
    models = {"mine": ml.wrap(*sign_pair(), like=TRAIN[:4])}
    result = ml.compare(TRAIN[:20], test=TRAIN[20:30], codecs="dft", models=models, budgets=64, ports="8x2", jobs=1)
    dft, mine = result.rows
    whole = 5 * 4 * 52 * 32 * math.log2(4 * 52 * 32)
    assert (dft["encoder_parameters"], dft["decoder_flops"], mine["encoder_flops"]) == (0, round(whole), None)
    assert [line.split() for line in repr(result).splitlines() if "unknown" in line] == [["mine", *["unknown"] * 5]]


def test_the_codecs_of_columns_cost_what_the_paper_s_equations_say():
    pca, mlcf = (model_costs(small_model(codec=name)) for name in ("pca", "mlcf"))
    tx, length, dimension, landmarks, k = 8, 32, 4, 60, 16
    assert pca["encoder_flops"] == pca["decoder_flops"] == tx * 2 * length * dimension
    assert mlcf["encoder_parameters"] == landmarks * (length + dimension) + dimension
    per_column = (2 * landmarks + k * (k + 1)) * length + k**3 / 3 + 2 * k**2 + 2 * k * dimension
    assert mlcf["encoder_flops"] == round(tx * per_column)


@pytest.mark.parametrize("codec", ["type1", "type1-a", "type1-b", "etype2"])
def test_a_codebook_holds_nothing_and_its_search_costs_more_than_its_precoders(codec):
    model = ml.train(TRAIN[:2], codec=codec, ports="8x2")
    first, second = (model_costs(model, FeedbackRate(rank=rank)) for rank in (1, 2))
    assert first["encoder_parameters"] == 0 and second["decoder_flops"] == 2 * first["decoder_flops"]
    assert second["encoder_flops"] > first["encoder_flops"] > first["decoder_flops"] >= 8 * 13 * 32


def test_atlas_costs_what_its_equations_say_at_the_bs_and_its_search_on_top_at_the_ue():
    model = urban_model("atlas", target="precoder")
    arrays, costs = model.arrays("decoder"), model_costs(model, FeedbackRate(budget=64))
    common_bases = 8 * (13 * 13 * 32 + 13 * 32 * 32)  # F H Aᵀ for 13 subbands and 32 antennas
    assert costs["decoder_flops"] >= 2 * common_bases + 64 * 2 * arrays["network"].size
    assert costs["encoder_flops"] > costs["decoder_flops"] + 2 * arrays["antenna_bases"][..., 0].size
    assert costs["encoder_parameters"] == sum(array.size for array in arrays.values())
