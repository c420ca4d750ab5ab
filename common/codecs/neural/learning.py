"""From snapshots to the two halves of a network's model."""

from collections.abc import Callable
from dataclasses import asdict

import numpy as np
import torch

from common.codecs.base import Learned, Spec
from common.codecs.neural.checkpoint import Checkpoint
from common.codecs.neural.counting import count_flops, count_parameters
from common.codecs.neural.front_end import DelayCut
from common.codecs.neural.history import History, Length
from common.codecs.neural.layers import Autoencoder
from common.codecs.neural.options import NetworkOptions, Sizes, choose_sizes
from common.codecs.neural.quantizer import Quantizer
from common.codecs.neural.training import ImageSet, Training
from common.codecs.neural.weights import apply, to_arrays
from common.codecs.options import TrainSettings
from common.core.errors import SettingsError
from common.core.messages import setting
from common.core.types import Complex, Progress, Real, Step, ceil_div

_VALIDATION_IMAGES = 400
_QUANTIZER_IMAGES, _SENSITIVITY_IMAGES = 2000, 64


def learn(
    build: Callable[[Sizes], Autoencoder],
    data: Complex,
    validation: Complex,
    options: TrainSettings,
    progress: Progress,
) -> Learned:
    """`Codec.train` for the network that `build` makes."""
    own = options.own(NetworkOptions)
    _, rx, subcarriers, tx = data.shape
    sizes, notes = choose_sizes(own, subcarriers, tx)
    device = _usable_device(own.device)
    progress(Step("cutting the delay taps", 0, 1))
    cut = DelayCut.strongest(data, sizes.taps)
    judges = validation[:: ceil_div(len(validation) * rx, _VALIDATION_IMAGES)]
    learning, judging = (ImageSet(cut.to_images(part), subcarriers * tx) for part in (data, judges))

    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(options.seed)
        network = build(sizes)
    layers = [(name, tuple(weights.shape)) for name, weights in network.state_dict().items()]
    checkpoint = Checkpoint((options.codec, options.seed, own.start, layers), learning.images, judging.images)
    stage = f"training {options.codec}"
    training = Training(network.to(device), learning, judging, Length.of(own), options.seed, stage)
    if training.restore(checkpoint, even_if_finished=own.resume):
        notes.append(f"Resumed an earlier training after its {training.history.steps:,} steps.")
    else:
        notes += ["No earlier training of this network on this data was found, so it started afresh."] * own.resume
        progress(Step("finding the first weights", 0, 1))
        training.start(own.start)
    training.run(checkpoint, progress)

    progress(Step("fitting the quantizer", 0, 1))
    history = training.history
    shared = {"taps": cut.taps.astype(np.int32), **_fit_quantizer(network.cpu(), learning.images).arrays()}
    details = {
        "parameters": count_parameters(network),
        "flops": count_flops(network, sizes),
        "snapshots": len(data),
        "epochs": history.steps * network.batch / len(learning.images),
        "device": own.device,
        **asdict(history),
        "nmse_db": history.best_nmse_db,
        "late_gain_db": history.late_gain_db,
        "outcome": history.outcome,
    }
    notes += _account(history, details["epochs"], len(data), own.device, f"{sizes.taps} of {subcarriers}")
    return Learned(
        Spec(options.codec, subcarriers, tx, settings={"taps": sizes.taps, "values": sizes.values}),
        {**shared, **to_arrays(network.encoder)},
        {**shared, **to_arrays(network.decoder)},
        details,
        [*notes, checkpoint.problem] if checkpoint.problem else notes,
    )


def _usable_device(name: str) -> torch.device:
    try:
        torch.zeros(1, device=name).cpu()
    except Exception as error:  # each backend has its own way to be missing
        reason = str(error).partition("\n")[0]
        raise SettingsError(
            f"PyTorch cannot train on {setting('device', name)} here ({reason:.120}); try cpu"
        ) from error
    return torch.device(name)


def _fit_quantizer(network: Autoencoder, images: Real) -> Quantizer:
    """A value's sensitivity is ‖∂x/∂z_i‖², the mean square of the gradient of x·n for white noise n."""
    codewords = apply(network.encoder, images[:: ceil_div(len(images), _QUANTIZER_IMAGES)])
    probed = torch.from_numpy(codewords[np.arange(_SENSITIVITY_IMAGES) % len(codewords)]).requires_grad_()
    decoded = network.decoder(probed)
    noise = torch.randn(decoded.shape, generator=torch.Generator().manual_seed(0))
    (gradient,) = torch.autograd.grad(decoded, probed, noise)
    return Quantizer.fit(codewords, gradient.square().mean(dim=0).numpy())


def _account(history: History, epochs: float, snapshots: int, device: str, taps: str) -> list[str]:
    start = "the KLT" if history.start == "klt" else "a random start"
    first, last = history.curve[0]["validation"], history.curve[-1]["validation"]
    sentences = [
        f"Trained on {device} for {history.seconds:.0f} s, with {history.cpu_seconds:.0f} s of CPU time: "
        f"{history.steps:,} step{'s' * (history.steps != 1)}, or {epochs:,.2f} passes over {snapshots:,} snapshots.",
        f"Unquantized NMSE on validation went from {first:.2f} dB with {start} to {last:.2f} dB. "
        f"Keeping {taps} delay taps limits it to {history.cut_nmse_db:.2f} dB.",
        history.verdict(),
    ]
    if history.best_nmse_db == history.klt_nmse_db:
        sentences.append(f"No round did better than the KLT's {history.klt_nmse_db:.2f} dB, so the model is the KLT.")
    return sentences
