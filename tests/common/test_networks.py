"""The three networks on tiny shapes: their layers, their training and their reports."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from common import (
    FeedbackRate,
    Model,
    ModelError,
    ReportError,
    SettingsError,
    TrainOptions,
    evaluate,
    load_model,
    train,
)
from common.codecs import get_codec
from common.codecs.neural.options import Sizes
from common.core.types import no_progress
from common.feedback.halves import unpack_half
from common.feedback.wire import read_reports
from common.mimo.metrics import nmse_db, unit_power
from tests.golden.record_networks import FOLDER
from tests.networks import NAMES, checkpoints, needs_torch, tiny_network  # noqa: F401
from tests.servers import channels

pytestmark = needs_torch
PIXELS, DENSE = 24 * 32, 1536 * 192


@pytest.mark.parametrize(
    ("name", "parameters", "multiply_adds"),
    [
        ("clnet", 593_798, 2 * DENSE + PIXELS * (3 * 36 + 18 + 64 + 68 + 100 + 2 * 763) + 128),
        ("nr-csinet", 593_336, 2 * DENSE + PIXELS * (3 * 36 + 2 * 9 * (16 + 128 + 32))),
        ("fista-net", 331_672 - 20 * 6, 42 * DENSE + 20 * (PIXELS * (2 * 288 + 4 * 256) + 128)),
    ],
)
def test_counts_at_a_sixteenth_are_the_papers_and_those_by_hand(name, parameters, multiply_adds):
    from common.codecs.neural.counting import count_flops, count_parameters

    network = get_codec(name).network(sizes := Sizes(24, 32, 192))
    assert (count_parameters(network), count_flops(network, sizes)) == (parameters, 2 * multiply_adds)


@pytest.mark.parametrize("name", NAMES)
def test_a_network_starts_as_a_projection_and_every_layer_then_learns(name):
    import torch

    torch.manual_seed(0)
    network, images = get_codec(name).network(Sizes(4, 6, 10)), torch.randn(8, 2, 4, 6)
    axes = torch.linalg.qr(torch.randn(48, 10)).Q.T
    network.start_from(axes)
    assert_allclose(network(images).detach().flatten(1), images.flatten(1) @ axes.T @ axes, atol=1e-5)
    optimizer = torch.optim.SGD(network.parameters(), 1e-3)
    for _ in range(2):
        optimizer.zero_grad()
        network.losses(images)[1].backward()
        optimizer.step()
    idle = [key for key, weights in network.named_parameters() if not weights.grad.any()]
    assert idle == ["decoder.stages.0.momentum"] * (name == "fista-net"), "the first stage has no past"


def test_a_stage_of_fista_net_follows_its_equations():
    import torch

    from common.codecs.neural.fista_net.network import Stage

    torch.manual_seed(0)
    stage = Stage().double().requires_grad_(False)
    for weights in stage.parameters():
        weights.normal_(std=0.3)
    w = {key: value.numpy() for key, value in stage.state_dict().items()}
    rng = np.random.default_rng(0)
    (x, before), y, a = rng.normal(size=(2, 2, 3, 5)), rng.normal(size=7), rng.normal(size=(7, 30))

    def convolve(f, name):
        kernel = w[f"{name}.weight"]
        size = kernel.shape[-1]
        windows = np.lib.stride_tricks.sliding_window_view(np.pad(f, [[0], *[[size // 2]] * 2]), (size, size), (1, 2))
        return np.einsum("oiuv,itnuv->otn", kernel, windows) + w[f"{name}.bias"][:, None, None]

    def leaky(f):
        return np.maximum(f, 0.3 * f)

    v = x + w["momentum"] * (x - before)
    r = v - w["step"] * (a.T @ (a @ v.ravel() - y)).reshape(v.shape)
    f = convolve(leaky(convolve(convolve(r, "widen"), "transform.0")), "transform.2")
    level = abs(f).mean(axis=(1, 2))
    gate = w["gate.2.weight"] @ leaky(w["gate.0.weight"] @ level + w["gate.0.bias"]) + w["gate.2.bias"]
    f = np.sign(f) * np.maximum(abs(f) - (level / (1 + np.exp(-gate)))[:, None, None], 0)
    expected = r + convolve(convolve(leaky(convolve(f, "inverse.0")), "inverse.2"), "narrow")
    assert_allclose(stage(*map(torch.from_numpy, (x[None], before[None], y[None], a)))[0], expected, atol=1e-9)


def learned(codec="nr-csinet", progress=no_progress, data=None, **options):
    data = unit_power(channels(120) if data is None else data)
    return get_codec(codec).train(data[:-20], data[-20:], TrainOptions(codec=codec, **options), progress)


def test_the_curve_is_the_error_of_real_reports():
    result, held_out = learned(ratio="1/8", steps=20), channels(120)[-20:]
    scores = evaluate(Model.from_learned(result, {}), held_out, FeedbackRate("float"))
    assert scores["nmse_db"] == pytest.approx(result.details["nmse_db"], abs=0.01)
    delays = np.fft.ifft(held_out, axis=2)
    delays[:, :, np.setdiff1d(range(16), result.encoder["taps"])] = 0
    assert result.details["cut_nmse_db"] == pytest.approx(nmse_db(held_out, np.fft.fft(delays, axis=2)), abs=0.01)


@pytest.mark.parametrize(("shape", "ratio"), [((1, 1, 1), 1), ((3, 5, 1), 0.1), ((2, 1, 3), 0.5), ((2, 7, 3), 1)])
@pytest.mark.parametrize("name", NAMES)
def test_any_shape_and_ratio(name, shape, ratio):
    data = np.random.default_rng(0).normal(size=(40, *shape, 2)).view(complex)[..., 0]
    result = learned(name, data=data, ratio=ratio, steps=1)
    scores = evaluate(Model.from_learned(result, {}), data[:2] * 1e-9, FeedbackRate("float"))
    assert scores["payload_bits"] == 16 + 32 * shape[0] * result.spec.settings["values"]
    assert scores["nmse_db"] < (-80 if ratio == 1 else 0)


def test_every_bit_is_counted_and_more_bits_help():
    model, test = tiny_network(), np.concatenate([channels(20, 1), channels(20, 2)], axis=1)
    rates = FeedbackRate(2), FeedbackRate(budget=145), FeedbackRate(6), FeedbackRate("float")
    scores = [evaluate(model, test, rate) for rate in rates]
    assert [each["payload_bits"] for each in scores] == [16 + 128, 16 + 128, 16 + 384, 16 + 2048]
    assert all(np.diff([each["nmse_db"] for each in scores]) < 0)
    assert not model.decode(model.encode(np.zeros((16, 8)))).channel.any()
    with pytest.raises(SettingsError, match="budget of 18 bits"):
        model.encode(test[0], FeedbackRate(budget=17))


@pytest.mark.parametrize("rate", [FeedbackRate(3), FeedbackRate(budget=96), FeedbackRate("float")])
def test_any_bytes_decode_or_are_refused(rate):
    model, rng = tiny_network(), np.random.default_rng(0)
    report = model.encode(channels(1)[0], rate)
    for payload in [b"\xff" * len(report.payload), *(rng.bytes(len(report.payload)) for _ in range(20))]:
        with suppress(ReportError):
            assert np.isfinite(model.decode(replace(report, payload=payload)).channel).all()
    with pytest.raises(ReportError, match="bytes"):
        model.decode(replace(report, payload=report.payload[:-1]))


def test_damaged_arrays_are_refused_and_the_ue_gets_no_decoder():
    model = tiny_network()
    spec, arrays, _ = unpack_half(model.decoder_half, "decoder")
    assert "layers.0.0.weight" in arrays.keys() - unpack_half(model.encoder_half, "encoder")[1].keys()
    for name, array in arrays.items():
        with pytest.raises(ModelError, match="array"):
            model.codec.decoder(spec, {**arrays, name: array[1:]})
    for change in ({"taps": arrays["taps"] + 16}, {"taps": arrays["taps"] * 0}, {"spread": arrays["spread"] * 0}):
        with pytest.raises(ModelError, match="must"):
            model.codec.decoder(spec, {**arrays, **change})


def interrupted(**options):
    def interrupt(step):
        if step.loss is not None and step.done >= 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        learned(progress=interrupt, **options)


def validations(result):
    return [point["validation"] for point in result.details["curve"]]


def test_an_interrupted_training_resumes_to_the_very_same_curve():
    whole = learned(steps=8, seed=1)
    interrupted(steps=8, seed=1)
    resumed = learned(steps=8, seed=1)
    assert resumed.notes[0] == "Resumed an earlier training after its 4 steps."
    assert validations(resumed) == validations(whole) != validations(learned(steps=8, seed=2))
    assert all(np.array_equal(resumed.decoder[name], array) for name, array in whole.decoder.items())


def test_a_finished_training_goes_on_only_when_asked():
    assert "started afresh" in learned(steps=3, seed=3, resume=True).notes[0]
    again = learned(steps=3, seed=3)
    assert "Resumed" not in again.notes[0]
    longer = learned(steps=5, seed=3, resume=True)
    assert (longer.details["steps"], validations(longer)[:4]) == (5, validations(again))
    assert "started afresh" in learned(steps=5, seed=3, resume=True, data=channels(120, 5)).notes[0]


def test_a_bad_checkpoint_costs_only_the_resuming(tmp_path, monkeypatch):
    monkeypatch.setenv("MLCF_CHECKPOINTS", str(tmp_path))
    interrupted(steps=6)
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:-100])
    assert "was damaged" in learned(steps=6).notes[-1]
    monkeypatch.setenv("MLCF_CHECKPOINTS", str(path))
    assert "cannot be resumed" in learned(steps=1).notes[-1]


def test_minutes_bound_the_time_and_the_limit_ends_it_early():
    assert 0.3 <= learned(minutes=0.005).details["seconds"] < 30
    details = learned(ratio="1/2", minutes=600).details
    assert (details["outcome"], details["steps"]) == ("at the limit", 50)


def test_a_poor_klt_is_left_for_a_random_start_but_kept_until_it_is_beaten():
    good, poor, forced = learned(ratio="1/4", steps=1), learned(steps=1), learned(steps=1, start="klt")
    assert [each.details["start"] for each in (good, poor, forced)] == ["klt", "random", "klt"]
    assert min(validations(poor)) > validations(forced)[0] + 1
    assert "the model is the KLT" in poor.notes[-1]
    scores = evaluate(Model.from_learned(poor, {}), channels(120)[-20:], FeedbackRate("float"))
    assert scores["nmse_db"] == pytest.approx(validations(forced)[0], abs=0.01)


def test_a_training_that_diverges_keeps_its_best_weights(monkeypatch):
    monkeypatch.setattr("common.codecs.neural.layers.Autoencoder.rate", 1e30)
    result = learned(steps=40)
    assert result.details["outcome"] == "diverged"
    assert evaluate(Model.from_learned(result, {}), channels(5, 1))["nmse_db"] < -2


@pytest.mark.parametrize("device", ["cuda:99", "abacus", "meta"])
def test_a_missing_device_is_named(device):
    with pytest.raises(SettingsError, match=f"--device {device} here"):
        train(channels(10), TrainOptions(codec="clnet", device=device))


@pytest.mark.parametrize("name", NAMES)
def test_stored_models_and_reports(name):
    model, expected = load_model(FOLDER / f"{name}.model"), np.load(FOLDER / f"{name}.npz")
    with (FOLDER / f"{name}.reports").open("rb") as file:
        reports = list(read_reports(file))
    assert_allclose([model.decode(report).channel for report in reports], expected["decoded"], atol=1e-4)
    again = model.decode(model.encode(expected["channels"][0], reports[0].rate)).channel
    assert_allclose(again, expected["decoded"][0], atol=1e-4)
