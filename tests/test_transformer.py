"""The example trains, resumes, and comes in through `wrap` and `import`."""

import runpy

import numpy as np
import pytest

import mlcf_link as ml
from common.feedback.costs import model_costs
from tests.helpers import ROOT
from tests.networks import needs_torch
from tests.pairs import TEST, TRAIN

pytestmark = needs_torch


@pytest.fixture(scope="module")
def example():
    return runpy.run_path(str(ROOT / "examples/transformer/transformer.py"))


def as_tensor(channels):
    import torch

    return torch.view_as_real(torch.from_numpy(ml.eigenvectors(channels)[:, 0]).cfloat())


def test_its_tokens_lose_nothing_and_do_not_depend_on_the_phases(example):
    import torch

    beams, v = example["Beams"](), as_tensor(TEST)
    grid, tokens = beams.tokens(v)
    assert example["sgcs"](v, beams.ports(grid, tokens)) == pytest.approx(1, abs=1e-5)
    turned = torch.view_as_complex(v) * torch.exp(6j * torch.rand(len(v), 13, 1, generator=torch.manual_seed(0)))
    assert beams.tokens(torch.view_as_real(turned))[1].numpy() == pytest.approx(tokens.numpy(), abs=1e-3)


@pytest.mark.filterwarnings("ignore")
def test_it_resumes_and_scores_the_same_by_itself_wrapped_and_imported(example, tmp_path, monkeypatch):
    import torch

    np.save(tmp_path / "rows.npy", ml.eigenvectors(TRAIN))
    checkpoint = tmp_path / "transformer.pt"
    example["train"](as_tensor(TRAIN), checkpoint, 0.01, "cpu")
    (first,) = torch.load(checkpoint)["curve"]
    flags = "--checkpoint", str(checkpoint), "--minutes", str(first[0] + 0.01), "--device", "cpu"
    monkeypatch.setattr("sys.argv", ["transformer.py", str(tmp_path / "rows.npy"), *flags])
    example["main"]()
    kept, second = torch.load(checkpoint)["curve"]
    assert kept == first and second[1] > first[1]
    encoder, decoder = example["load"](checkpoint)
    declared = {"levels": example["LEVELS"], "sizes": example["SIZES"], "fill": -1, "input_axes": "subband,tx,reim"}
    paths = tmp_path / "encoder.onnx", tmp_path / "decoder.onnx"
    wrapped, imported = (ml.wrap(*pair, like=TRAIN[:7], **declared) for pair in [(encoder, decoder), paths])
    for bits, length in (32, 13), (128, 61):
        own = example["sgcs"](as_tensor(TEST), decoder(example["cut"](encoder(as_tensor(TEST)), length))).item()
        for result in (ml.evaluate(model, TEST, budget=bits) for model in (wrapped, imported)):
            assert (result.payload_bits, result.sgcs) == (bits, pytest.approx(own, abs=1e-3))
    of_modules, of_graphs = model_costs(wrapped), model_costs(imported)
    for role in "encoder", "decoder":  # the exporter merges equal tensors, and leaves the products as they are
        assert of_graphs[f"{role}_flops"] == of_modules[f"{role}_flops"]
        assert of_graphs[f"{role}_parameters"] == pytest.approx(of_modules[f"{role}_parameters"], rel=0.02)
