"""The atlas codec through the Codec interface, on synthetic channels."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

from common.codecs import FeedbackRate, Spec, TrainOptions, get_codec
from common.core.errors import ModelError, ReportError, SettingsError
from common.core.types import ceil_div, no_progress
from common.mimo.metrics import decibels, error_ratio, squared_cosine_similarity, unit_power
from tests.helpers import ROOT
from tests.shared import shared

CODEC = get_codec("atlas")
SHAPE = (1, 12, 6)
POWERS = 0.7 ** np.arange(20)
GOLDEN_BUDGETS = (32, 47, 100, 768, 3000)


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def correlated(count, seed, rx=1):
    """A Gaussian source with eigenvalues POWERS, whose covariance is no Kronecker product."""
    basis = np.linalg.qr(gaussian(np.random.default_rng(99), 72, len(POWERS)))[0]
    weights = gaussian(np.random.default_rng(seed), count, rx, len(POWERS)) * np.sqrt(POWERS)
    return (weights @ basis.T).reshape(count, rx, *SHAPE[1:])


def multipath(count, seed, shape=SHAPE):
    """Three paths, each with a delay and an angle of its own in every snapshot."""
    rng = np.random.default_rng(seed)
    rx, subcarriers, tx = shape
    delays = np.exp(-2j * np.pi * rng.uniform(0, 2, (count, 3, 1)) * np.arange(subcarriers) / subcarriers)
    angles = np.exp(1j * np.pi * rng.uniform(-0.8, 0.8, (count, 3, 1)) * np.arange(tx))
    return np.einsum("nrp,npf,npt->nrft", gaussian(rng, count, rx, 3) * [1, 0.5, 0.25], delays, angles)


def train(data, progress=no_progress, **options):
    data = unit_power(data).astype(np.complex64)
    return CODEC.train(data, data[:1], TrainOptions(codec="atlas", **options), progress)


@shared
def learned(name):
    if name == "correlated":
        return train(correlated(500, 0))
    return train(multipath(400, 0), target="precoder" if name == "precoder" else "channel")


@cache
def ends(name):
    return ends_of(learned(name))


def ends_of(model):
    return CODEC.encoder(model.spec, model.encoder), CODEC.decoder(model.spec, model.decoder)


def round_trip(pair, channels, budget):
    encoder, decoder = pair
    rate = FeedbackRate(budget=budget)
    return np.array([decoder.decode(encoder.encode(channel, rate), channel.shape, rate) for channel in channels])


def nmse(pair, channels, budget):
    return decibels(error_ratio(channels, round_trip(pair, channels, budget)).mean())


@pytest.mark.parametrize(("budget", "gap"), [(128, 2.5), (256, 3.5)])
def test_a_gaussian_source_is_coded_near_its_rate_distortion_bound(budget, gap):
    def bound(bits):
        water = brentq(lambda level: np.log2(np.maximum(POWERS / level, 1)).sum() - bits, 1e-12, 1)
        return decibels(np.minimum(POWERS, water).sum() / POWERS.sum())

    assert learned("correlated").details["joint_charts"] >= 1
    # The header, mostly the gain, takes about 14 bits.
    assert bound(budget) < nmse(ends("correlated"), correlated(100, 1), budget) < bound(budget - 14) + gap


def test_error_falls_with_every_doubling_of_the_budget():
    errors = [nmse(ends("multipath"), multipath(30, 1), 2**power) for power in range(5, 12)]
    assert errors[0] < 0
    assert np.diff(errors).max() < -2
    assert nmse(ends("multipath"), multipath(30, 1), 8192) < -90


def test_a_budget_far_beyond_need_does_not_clip_the_largest_coefficient():
    flat = gaussian(np.random.default_rng(0), 25, 1, 1, 1) * np.ones((1, 64, 32))
    assert nmse(ends_of(train(flat[:20])), flat[20:], 8192) < -100


def test_charts_adapt_to_the_amount_of_data_and_true_symmetries_are_found():
    few, many = train(multipath(20, 0)).details, learned("multipath").details
    assert few["antenna_bases"] < many["antenna_bases"]
    assert "reversal" in many["symmetries"]
    assert learned("correlated").details["symmetries"] == []


@given(st.integers(32, 8192) | st.integers(32, 100), st.sampled_from(["multipath", "correlated", "precoder"]))
def test_a_payload_is_exactly_its_budget(budget, name):
    encoder, decoder = ends(name)
    rate = FeedbackRate(budget=budget)
    payload = encoder.encode(multipath(1, budget)[0], rate)
    assert len(payload) == ceil_div(budget, 8)
    assert not np.unpackbits(np.frombuffer(payload, np.uint8))[budget:].any()
    assert decoder.payload_bits(payload, SHAPE, rate) == budget


@pytest.mark.parametrize("scale", [1e-30, 1e-12, 3e-5, 1e6, 1e30])
def test_scale_does_not_matter(scale):
    channels = multipath(60, 1)
    reference = nmse(ends("multipath"), channels, 256)
    assert nmse(ends("multipath"), channels * scale, 256) == pytest.approx(reference, abs=0.4)


@pytest.mark.parametrize("scale", [1e-250, 1e250])
def test_extreme_scales_cost_only_a_few_bits(scale):
    channels = multipath(30, 1)
    assert nmse(ends("multipath"), channels * scale, 256) < nmse(ends("multipath"), channels, 232)


def test_a_zero_channel_decodes_to_zero_or_to_some_direction():
    zero = np.zeros((1, *SHAPE), complex)
    assert not round_trip(ends("multipath"), zero, 64).any()
    assert np.mean(np.abs(round_trip(ends("precoder"), zero, 64)) ** 2) == pytest.approx(1)


@pytest.mark.parametrize("rx", [2, 5])
def test_rx_antennas_share_the_budget(rx):
    single = nmse(ends("correlated"), correlated(40, 1), 128)
    assert nmse(ends("correlated"), correlated(40, 1, rx), 128 * rx) < single


def test_the_precoder_target_gives_subband_directions_and_beats_the_channel_target():
    channels = multipath(60, 1)
    directions = round_trip(ends("precoder"), channels, 47)
    assert learned("precoder").spec.target == "precoder"
    assert np.allclose(np.mean(np.abs(directions) ** 2, axis=-1), 1)
    assert np.array_equal(directions[:, :, 0], directions[:, :, 3])
    whole = round_trip(ends("multipath"), channels, 47)
    assert squared_cosine_similarity(channels, directions).mean() > squared_cosine_similarity(channels, whole).mean()
    several = multipath(20, 2, (3, 12, 6))
    assert squared_cosine_similarity(several, round_trip(ends("precoder"), several, 400)).min() > 0.995


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 30, 1), (2, 7, 3), (1, 3, 70), (1, 300, 2)])
@pytest.mark.parametrize("target", ["channel", "precoder"])
def test_odd_shapes_with_null_subcarriers_and_twenty_snapshots(shape, target):
    channels = multipath(30, 0, shape)
    channels[:, :, 4:8] = 0
    restored = round_trip(ends_of(train(channels[:20], target=target)), channels[20:], 1500)
    assert squared_cosine_similarity(channels[20:], restored).mean() > 0.97
    if target == "channel":
        assert decibels(error_ratio(channels[20:], restored).mean()) < -15


def test_the_same_seed_gives_the_same_model_and_progress_is_reported():
    steps = []
    first, second = train(multipath(40, 0), steps.append, seed=3), train(multipath(40, 0), seed=3)
    assert all(np.array_equal(first.encoder[name], second.encoder[name]) for name in first.encoder)
    assert all(0 <= step.done <= step.total for step in steps)
    assert steps[-1].done == steps[-1].total
    assert np.isfinite(steps[-1].loss)


@given(
    st.binary(min_size=4, max_size=1024), st.integers(1, 3), st.sampled_from(["multipath", "correlated", "precoder"])
)
def test_any_payload_decodes_to_finite_values(payload, rx, name):
    for bits in (payload, b"\xff" * len(payload)):
        channel = ends(name)[1].decode(bits, (rx, *SHAPE[1:]), FeedbackRate(budget=8 * len(bits)))
        assert channel.shape == (rx, *SHAPE[1:])
        assert np.isfinite(channel).all()


def test_a_payload_of_the_wrong_length_is_refused():
    with pytest.raises(ReportError, match="need 8"):
        ends("multipath")[1].decode(bytes(7), SHAPE, FeedbackRate(budget=64))


def test_rates():
    assert CODEC.resolve_rate(FeedbackRate()) == FeedbackRate(budget=768)
    for rate in (FeedbackRate(bits=4), FeedbackRate(bits="float"), FeedbackRate(budget=31), FeedbackRate(budget=8193)):
        with pytest.raises(SettingsError, match=r"--budget.* 32 to 8192"):
            CODEC.resolve_rate(rate)


@pytest.mark.parametrize("build", [CODEC.encoder, CODEC.decoder])
def test_damaged_models_are_refused(build):
    spec, arrays = learned("correlated").spec, learned("correlated").encoder
    for name, array in arrays.items():
        huge = np.full_like(array, 30_000)
        for damaged in (array[..., :-1], array[None], huge, -huge, array.astype(np.complex64)):
            with pytest.raises(ModelError):
                build(spec, {**arrays, name: damaged})
        with pytest.raises(ModelError, match=name):
            build(spec, {other: arrays[other] for other in arrays if other != name})
    for setting in spec.settings:
        for value in (None, -1, 1.0, 5000):
            with pytest.raises(ModelError):
                build(replace(spec, settings={**spec.settings, setting: value}), arrays)
    for other in (replace(spec, tx=None), replace(spec, subcarriers=13), replace(spec, target="precoder")):
        with pytest.raises(ModelError):
            build(other, arrays)


@pytest.mark.parametrize("seed", range(6))
def test_a_model_of_nonsense_within_the_limits_still_gives_finite_values(seed):
    rng = np.random.default_rng(seed)
    model = learned("correlated")
    arrays = {name: array.copy() for name, array in model.encoder.items()}
    for name, array in arrays.items():
        if name.endswith(("_common", "_bases", "_reflectors")):
            array[:] = rng.uniform(-1, 1, array.shape) * (seed % 2)
        elif name.endswith("_priors"):
            array[:] = rng.choice([-640, 320], array.shape)
        elif name == "network":
            array[:] = rng.choice([-4096, 4096], array.shape)
        array.flags.writeable = False
    pair = ends_of(replace(model, encoder=arrays, decoder=arrays))
    assert np.isfinite(round_trip(pair, multipath(3, 0), 500)).all()


def golden_path(name):
    return ROOT / "tests" / "golden" / f"atlas-{name}-format-1.npz"


@pytest.mark.parametrize("name", ["correlated", "precoder"])
def test_stored_models_and_payloads_decode_as_they_did(name):
    with np.load(golden_path(name)) as file:
        golden = dict(file)
    settings = {"format": 1, "joint_charts": int(golden["joint_charts"]), "joint_depth": int(golden["joint_depth"])}
    spec = Spec("atlas", *SHAPE[1:], "precoder" if name == "precoder" else "channel", settings)
    decoder = CODEC.decoder(spec, golden)
    for budget in GOLDEN_BUDGETS:
        for payload, expected in zip(golden[f"payloads_{budget}"], golden[f"decoded_{budget}"], strict=True):
            decoded = decoder.decode(payload.tobytes(), expected.shape, FeedbackRate(budget=budget))
            assert np.abs(decoded - expected).max() <= 1e-5 * np.abs(expected).max()
