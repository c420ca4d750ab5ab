"""The examples of the guide to one's own codec, on small networks of the kinds that they name."""

import re
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import mlcf_link as ml
from tests.helpers import ROOT
from tests.networks import needs_torch
from tests.pairs import TEST, TRAIN

EXAMPLES = re.findall(r"```python\n(.*?)```", (ROOT / "docs/guide/your-own-codec.md").read_text(), re.DOTALL)


def networks():
    import torch
    from torch import nn

    class Autoencoder(nn.Module):
        def __init__(self):
            super().__init__()
            self.encoder = nn.Sequential(nn.Flatten(), nn.Linear(832, 32))
            self.decoder = nn.Sequential(nn.Flatten(), nn.Linear(32, 832), nn.Unflatten(1, (2, 32, 13)))

    class VectorQuantized(Autoencoder):
        def __init__(self):
            super().__init__()
            self.codebook = nn.Embedding(1024, 4)

        def quantizer(self, z):
            indices = torch.cdist(50 * z.reshape(-1, 8, 4), self.codebook.weight).argmin(-1)
            return self.codebook(indices), z.square().mean(), indices

    cells = {"encoder_cell": nn.GRUCell(832, 8), "decoder_cell": nn.GRUCell(4, 8)}
    return {
        "Autoencoder": Autoencoder,
        "VectorQuantized": VectorQuantized,
        "Recurrent": lambda: nn.ModuleDict(cells | {"squeeze": nn.Linear(8, 4), "expand": nn.Linear(8, 832)}),
        "Wideband": lambda: nn.ModuleDict({"encoder": nn.Linear(64, 6), "decoder": nn.Linear(6, 64)}),
    }


@needs_torch
@pytest.mark.filterwarnings("ignore::mlcf_link.MlcfWarning")
def test_each_example_runs_and_costs_what_it_says(tmp_path, monkeypatch):
    import torch

    torch.manual_seed(0)
    names, compared, compare = networks(), [], ml.compare

    def smaller(**keywords):
        compared.append(compare(**keywords | {"codecs": "type1"}, drops=20, snapshots=10, jobs=1))
        return compared[-1]

    monkeypatch.setattr(ml, "compare", smaller)
    monkeypatch.setitem(sys.modules, "my_network", SimpleNamespace(**names))
    monkeypatch.chdir(tmp_path)
    torch.save(names["Autoencoder"]().state_dict(), "weights.pt")
    for name, csi in ("train", TRAIN[:7]), ("train-tracks", TRAIN[:6]), ("test-tracks", TEST[:6]):
        np.save(name, csi.reshape(2, 3, 4, 52, 32) if "tracks" in name else csi)
    bits = []
    for example in EXAMPLES[:4]:
        exec(example, names)
        bits.append(ml.evaluate(names["model"], TEST[:2]).payload_bits)
    assert bits == [64, 80, 8, 12] and (tmp_path / "mine.png").stat().st_size
    assert [result.codecs[1]["points"][0]["payload_bits"] for result in compared] == [64, 12]
