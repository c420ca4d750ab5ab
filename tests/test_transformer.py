"""The example trains, resumes, and comes in through `wrap` and `import`."""

import runpy

import numpy as np
import pytest

import mlcf_link as ml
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
    for bits in 64, 128:
        encoder, decoder = example["load"](checkpoint, bits)
        own = example["sgcs"](as_tensor(TEST), decoder(encoder(as_tensor(TEST)))).item()
        for pair in (encoder, decoder), (tmp_path / f"encoder{bits}.onnx", tmp_path / f"decoder{bits}.onnx"):
            result = ml.evaluate(ml.wrap(*pair, like=TRAIN[:60], input_axes="subband,tx,reim"), TEST)
            assert (result.payload_bits, result.sgcs) == (bits, pytest.approx(own, abs=1e-3))
