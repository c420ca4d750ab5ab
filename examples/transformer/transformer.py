"""A transformer that reports one layer's eigenvectors in 32 to 128 bits, for 8 x 2 x 2 ports and 13 subbands.

    python transformer.py eigenvectors.npy --minutes 30

Eigenvectors are real [batch, subband, tx, 2] here. The script needs NumPy, PyTorch and onnxscript.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import torch
from torch import nn
from torch.nn import functional as F

SUBBANDS, COLUMNS, ROWS = 13, 8, 2
WIDTH, HEADS, ENCODER_BLOCKS, DECODER_BLOCKS = 96, 4, 2, 3
TOKEN = SUBBANDS * 2 * ROWS * 2  # a token is one column of beams, at all delays
VALUES, STEPS = 60, 4  # the quantizer rounds each value to one of 4 steps
LEVELS = [256] + [STEPS] * VALUES  # the latent's first integer names a grid of beams
SIZES = [13, 21, 29, 45, 61]  # its lengths in reports of 32, 48, 64, 96 and 128 bits
BATCH, LEARNING_RATE = 256, 4e-3


def as_real(matrix):
    """The matrix that does to rows of (real, imaginary) pairs what `matrix` does to complex rows."""
    return torch.tensor(np.kron(matrix.real, np.eye(2)) + np.kron(matrix.imag, [[0, 1], [-1, 0]]), dtype=torch.float32)


def dft(size):
    return np.fft.fft(np.eye(size), norm="ortho")


def times_conjugate(a, b):
    return torch.stack(
        [a[..., 0] * b[..., 0] + a[..., 1] * b[..., 1], a[..., 1] * b[..., 0] - a[..., 0] * b[..., 1]], -1
    )


class Beams(nn.Module):
    """Between ports and tokens. Of 256 grids of DFT beams, a report uses the one whose first beam is strongest.

    So the network meets every UE in the same direction, and need not learn each direction anew.
    """

    def __init__(self):
        super().__init__()
        column, row = np.divmod(np.arange(COLUMNS * ROWS), ROWS)
        ramps = np.exp([2j * np.pi * (column * across / 32 + row * down / 4) for across, down in np.ndindex(32, 4)])
        self.register_buffer("ramps", torch.view_as_real(torch.tensor(ramps, dtype=torch.cfloat)), persistent=False)
        self.register_buffer("first_beams", as_real(ramps.conj().T), persistent=False)
        self.register_buffer("to_beams", as_real(np.kron(dft(COLUMNS), dft(ROWS))), persistent=False)
        self.register_buffer("to_delays", as_real(dft(SUBBANDS)), persistent=False)

    def tokens(self, v):
        v = v.unflatten(2, (2, -1))
        grid = (v.flatten(3) @ self.first_beams).square().sum(1).reshape(-1, 256, 2).sum(2).argmax(1)
        v = times_conjugate(slanted(v, grid), self.ramps[grid % 128, None, None])
        beams = (v.flatten(3) @ self.to_beams).reshape(-1, SUBBANDS, 2 * COLUMNS * ROWS, 2)
        # An eigenvector's phase means nothing, so each subband takes that of the wideband direction.
        wideband = times_conjugate(beams, beams[:, :, :1]).sum(1, keepdim=True)
        beams = times_conjugate(beams, F.normalize(times_conjugate(beams, wideband).sum(2, keepdim=True), dim=-1))
        beams = beams.reshape(-1, SUBBANDS, 2, COLUMNS, ROWS, 2).permute(0, 3, 2, 4, 1, 5)
        return grid, 4 * (beams.flatten(4) @ self.to_delays).flatten(2)

    def ports(self, grid, tokens):
        beams = tokens.reshape(-1, 2 * SUBBANDS) @ self.to_delays.T
        beams = beams.reshape(-1, COLUMNS, 2, ROWS, SUBBANDS, 2).permute(0, 4, 2, 1, 3, 5)
        v = (beams.flatten(3) @ self.to_beams.T).unflatten(3, (-1, 2))
        back = self.ramps[grid % 128, None, None] * v.new_tensor([1, -1])
        return slanted(times_conjugate(v, back), grid).flatten(2, 3)


def slanted(v, grid):
    """The upper 128 grids have the two polarizations of `v` [batch, subband, 2, port, 2] exchanged."""
    return torch.where((grid >= 128)[:, None, None, None, None], v.flip(2), v)


class Block(nn.Module):
    def __init__(self):
        super().__init__()
        self.attend = nn.Sequential(nn.LayerNorm(WIDTH), nn.Linear(WIDTH, 3 * WIDTH, bias=False))
        self.mix = nn.Linear(WIDTH, WIDTH, bias=False)
        self.widen = nn.Sequential(nn.LayerNorm(WIDTH), nn.Linear(WIDTH, 4 * WIDTH))
        self.narrow = nn.Linear(2 * WIDTH, WIDTH, bias=False)

    def forward(self, x):
        query, key, value = self.attend(x).unflatten(2, (3, HEADS, -1)).permute(2, 0, 3, 1, 4)
        x = x + self.mix(F.scaled_dot_product_attention(query, key, value).transpose(1, 2).flatten(2))
        signal, gate = self.widen(x).chunk(2, -1)
        return x + self.narrow(signal * F.silu(gate))


class Encoder(nn.Module):
    """Its latent is integers with `LEVELS`."""

    def __init__(self):
        super().__init__()
        self.beams = Beams()
        self.embed, self.places = nn.Linear(TOKEN, WIDTH), nn.Parameter(0.1 * torch.randn(1, COLUMNS, WIDTH))
        self.blocks = nn.Sequential(*(Block() for _ in range(ENCODER_BLOCKS)))
        self.squeeze = nn.Sequential(nn.Linear(COLUMNS * WIDTH, VALUES), nn.BatchNorm1d(VALUES, affine=False))

    def rounded(self, v):
        """The latent as real numbers, with the gradient of no rounding."""
        grid, tokens = self.beams.tokens(v)
        z = self.squeeze(self.blocks(self.embed(tokens) + self.places).flatten(1))
        z = STEPS * torch.sigmoid(1.5 * z) - 0.5
        return torch.cat([grid[:, None].float(), z.round().clamp(0, STEPS - 1).detach() + (z - z.detach())], 1)

    def forward(self, v):
        return self.rounded(v).long()


class Decoder(nn.Module):
    """It takes -1 for each value that was cut off."""

    def __init__(self):
        super().__init__()
        self.beams, self.project = Beams(), nn.Linear(WIDTH, TOKEN)
        self.spread = nn.Linear(VALUES + len(SIZES), COLUMNS * WIDTH)
        self.blocks = nn.Sequential(*(Block() for _ in range(DECODER_BLOCKS)))

    def forward(self, latent):
        is_sent = latent >= 0
        z = torch.cat([(latent[:, 1:] - (STEPS - 1) / 2) * is_sent[:, 1:], is_sent[:, [n - 1 for n in SIZES]]], 1)
        tokens = self.project(self.blocks(self.spread(z).unflatten(1, (COLUMNS, WIDTH))))
        return self.beams.ports(latent[:, 0].long(), tokens)


def cut(latent, lengths):
    return torch.where(torch.arange(latent.shape[1], device=latent.device) < lengths, latent, -1)


def load(checkpoint):
    """The trained encoder and decoder."""
    pair = nn.Sequential(Encoder(), Decoder())
    pair.load_state_dict(torch.load(checkpoint, map_location="cpu")["pair"])
    return tuple(pair.eval())


def sgcs(v, decoded):
    return (times_conjugate(v, decoded).sum(2).square().sum(2) / decoded.square().sum((2, 3))).mean()


def augmented(v):
    """Channels that are just as likely: mirrored left to right, or with the conjugate gain on every path."""
    if torch.rand(()) < 0.5:
        v = v.unflatten(2, (2, COLUMNS, ROWS)).flip(2, 3).flatten(2, 4)
    return v.flip(1, 2) * v.new_tensor([1, -1]) if torch.rand(()) < 0.5 else v


class Muon(torch.optim.Optimizer):
    """Momentum whose singular values are all brought near 1. PyTorch's own works in bfloat16, which most CPUs lack."""

    def __init__(self, matrices):
        super().__init__(matrices, {"lr": 0})

    @torch.no_grad()
    def step(self):
        (group,) = self.param_groups
        for weight in group["params"]:
            momentum = self.state[weight].setdefault("momentum", torch.zeros_like(weight)).lerp_(weight.grad, 0.05)
            is_tall, x = len(weight) > len(weight.T), weight.grad.lerp(momentum, 0.95)
            x = (x.T if is_tall else x) / (x.norm() + 1e-9)
            for _ in range(5):
                gram = x @ x.T
                x = 3.4445 * x + (2.0315 * gram @ gram - 4.775 * gram) @ x
            weight -= group["lr"] * (0.2 * max(weight.shape) ** 0.5 * (x.T if is_tall else x) + 0.02 * weight)


def train(data, checkpoint, minutes, device):
    """The learning rate follows the processor time, so it ends at zero on any machine. It resumes `checkpoint`."""
    held = min(2000, len(data) // 10)
    data, validation = data[:-held].to(device), data[-held:].to(device)
    pair = nn.Sequential(Encoder(), Decoder()).to(device)
    (encoder, decoder), sizes = pair, torch.tensor(SIZES, device=device)
    muon = Muon([weight for weight in pair.parameters() if weight.ndim == 2])
    adam = torch.optim.AdamW([weight for weight in pair.parameters() if weight.ndim != 2], weight_decay=0)
    parts, curve = {"pair": pair, "muon": muon, "adam": adam}, []
    if checkpoint.exists():
        saved = torch.load(checkpoint, map_location=device)
        curve = saved["curve"]
        for name, part in parts.items():
            part.load_state_dict(saved[name])
    spent, samples = curve[-1][:2] if curve else (0, 0)
    torch.manual_seed(samples)
    print(f"{sum(weight.numel() for weight in pair.parameters()):,} parameters")
    print("minutes", "samples", *(f"sgcs_{np.log2(LEVELS[:n]).sum():.0f}" for n in SIZES), sep=",")
    while spent < minutes:
        started, pause = time.process_time() - 60 * spent, min(spent + 1, minutes)
        pair.train()
        while spent < pause:
            rate = LEARNING_RATE * min(1, (samples + BATCH) / 30_000, 1.25 * (1 - spent / minutes))
            muon.param_groups[0]["lr"] = adam.param_groups[0]["lr"] = rate
            v = augmented(data[torch.randint(len(data), (BATCH,))])
            latent = cut(encoder.rounded(v), sizes[torch.randint(len(SIZES), (BATCH, 1))])
            pair.zero_grad()
            (1 - sgcs(v, decoder(latent))).backward()
            muon.step()
            adam.step()
            spent, samples = (time.process_time() - started) / 60, samples + BATCH
        with torch.no_grad():
            latent = encoder.eval()(validation)
            curve.append([spent, samples, *(sgcs(validation, decoder(cut(latent, n))).item() for n in SIZES)])
        print(f"{spent:.1f}", samples, *(f"{each:.4f}" for each in curve[-1][2:]), sep=",", flush=True)
        partial = checkpoint.with_suffix(".partial")  # an interrupt must not cost the last checkpoint
        torch.save({"curve": curve, **{name: part.state_dict() for name, part in parts.items()}}, partial)
        partial.replace(checkpoint)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, nargs="+", help="files from `mlcf convert --layers`")
    parser.add_argument("--checkpoint", type=Path, default=Path("transformer.pt"), help="training resumes from it")
    parser.add_argument("--minutes", type=float, default=30, help="of processor time, with that of earlier runs")
    parser.add_argument("--device", default="cpu", help="such as cuda or mps")
    args = parser.parse_args()
    rows = np.concatenate([np.load(path) for path in args.data]).astype(np.complex64, copy=False)
    if rows.shape[2:] != (SUBBANDS, 2 * COLUMNS * ROWS):
        parser.error(f"the data must be [snapshot, layer, {SUBBANDS}, {2 * COLUMNS * ROWS}], not {list(rows.shape)}")
    torch.manual_seed(0)
    train(torch.view_as_real(torch.from_numpy(rows)).flatten(0, 1), args.checkpoint, args.minutes, args.device)
    encoder, decoder = load(args.checkpoint)
    v = torch.randn(2, SUBBANDS, 2 * COLUMNS * ROWS, 2)
    for name, half, example in ("encoder", encoder, v), ("decoder", decoder, encoder(v)):
        path = args.checkpoint.with_name(f"{name}.onnx")
        torch.onnx.export(half, (example,), path, dynamic_shapes=[{0: "batch"}], verbose=False)
        print(f"Wrote {path}")


if __name__ == "__main__":
    main()
