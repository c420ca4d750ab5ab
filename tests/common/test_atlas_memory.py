"""Atlas with memory: what it gains, and that the two ends keep the very same state. Run it to write new goldens."""

import hashlib
import json
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from common.codecs import FeedbackRate, Spec
from common.codecs.atlas import charts, exact, memory, stream
from common.codecs.atlas.coding import Mode
from common.codecs.atlas.state import state_bytes
from common.codecs.base import MAX_STATE_BYTES
from common.core.errors import ModelError, ReportError
from common.mimo.metrics import error_ratio, layer_similarity, subband_layers
from tests.common.test_atlas import CODEC, correlated, ends_of, gaussian, train
from tests.helpers import ROOT
from tests.shared import shared

SHAPE = (2, 16, 6)
KINDS = ["channel", "precoder", "joint"]


def track(seed, times, doppler, shape=SHAPE):
    """Six paths, each turning at its own share of `doppler` turns a report, with noise at -40 dB."""
    rng, (rx, subcarriers, tx) = np.random.default_rng(seed), shape
    delays = np.exp(-2j * np.pi * rng.uniform(0, 2, (6, 1)) * np.arange(subcarriers) / subcarriers)
    angles = np.exp(1j * np.pi * rng.uniform(-0.8, 0.8, (6, 1)) * np.arange(tx))
    turns = np.exp(2j * np.pi * doppler * np.outer(np.arange(times), rng.uniform(-1, 1, 6)))
    clean = np.einsum("np,rp,pf,pt->nrft", turns, gaussian(rng, rx, 6) * 0.8 ** np.arange(6), delays, angles)
    return clean + 0.01 * gaussian(rng, *clean.shape)


def sample(kind, seed, times, doppler):
    """A track for a model of this kind. That of joint charts moves on a circle between two of its snapshots."""
    if kind != "joint":
        return track(seed, times, doppler)
    angles = 2 * np.pi * doppler * np.arange(times)
    return np.tensordot(np.stack([np.cos(angles), np.sin(angles)], axis=1), correlated(2, seed + 1000, 2), 1)


@shared
def learned(kind):
    data = correlated(150, 0, 2) if kind == "joint" else np.concatenate([track(1000 + n, 1, 0) for n in range(200)])
    return train(data, target="precoder" if kind == "precoder" else "channel", memory=True)


@cache
def ends(kind):
    return ends_of(learned(kind))


def follow(pair, channels, rates, age=1):
    """What the decoder gets when each report builds on the one `age` before it, or with age 0 on none."""
    (encoder, decoder), got = pair, []
    for at, channel in enumerate(channels):
        rate, state = rates[at % len(rates)], got[-age].state if 0 < age <= at else None
        sent = encoder.step(channel, rate, state)
        got.append(decoder.step(sent.payload, channel.shape, rate, state))
        assert sent.state == got[-1].state
    return got


def error(kind, channels, budget, rank=1, age=1, last=6):
    """The NMSE, or 1 - SGCS, of the last reports."""
    got = [
        coded.conveyed for coded in follow(ends(kind), channels, [FeedbackRate(budget=budget, rank=rank)], age)[-last:]
    ]
    if kind != "precoder":
        return error_ratio(channels[-last:], np.array(got)).mean()
    return 1 - layer_similarity(subband_layers(channels[-last:], rank)[0], np.array([d.rows for d in got])).mean()


CASES = [("channel", 128, 1), ("joint", 128, 1), ("precoder", 48, 1), ("precoder", 96, 2)]


@pytest.mark.parametrize(("kind", "budget", "rank"), CASES)
def test_memory_gains_on_slow_channels_with_any_common_phase_and_after_losses(kind, budget, rank):
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((16, 1, 1, 1)))
    tracks = [sample(kind, seed, 16, 0.005) * phases for seed in range(3)]
    none, fresh, old = (np.mean([error(kind, each, budget, rank, age) for each in tracks]) for age in (0, 1, 3))
    assert fresh < old < 0.6 * none
    assert fresh < 0.25 * none


@pytest.mark.parametrize(("kind", "budget", "rank"), CASES)
def test_memory_is_hardly_worse_than_none_on_unrelated_snapshots(kind, budget, rank):
    # With 60 snapshots, chance moves the ratio by 0.04.
    unrelated = np.concatenate([sample(kind, seed, 1, 0) for seed in range(400)])
    assert error(kind, unrelated, budget, rank, 1, 399) < 1.12 * error(kind, unrelated, budget, rank, 0, 399)


def test_a_still_channel_is_refined_and_stays_so():
    still = track(0, 1, 0).repeat(60, axis=0)
    # Memory's finest step is a share of the largest coefficient, which may hold all of the energy. The header's grid
    # can round that step up by a quarter of an octave, and the trellis leaves 0.55 squared steps of each value.
    finest = 2 * memory.FRACTION / memory.MAX_AMPLITUDE * np.sqrt(still[0].size) * 2**0.25
    assert error("channel", still, 400, last=40) < 0.55 * finest**2 < 3e-6


@pytest.mark.parametrize("scale", [0, 1e-200, 1e-3, 50, 1e100])
def test_a_jump_in_scale_costs_one_fresh_report(scale):
    channels = track(0, 9, 0.005) * np.array([1, 1, 1, scale, 1, 1, 1, 1, 1])[:, None, None, None]
    got = np.array([coded.conveyed for coded in follow(ends("channel"), channels, [FeedbackRate(budget=400)])])
    assert got[3].any() == bool(scale)
    kept = channels.any(axis=(1, 2, 3))
    assert error_ratio(channels[kept], got[kept]).max() < 1.5 * error("channel", channels[:3], 400, age=0)


def test_the_rank_may_change_from_report_to_report():
    channels, rates = track(0, 15, 0.003, (4, 16, 6)), [FeedbackRate(budget=64, rank=rank) for rank in (1, 3, 2, 4, 2)]
    true = subband_layers(channels[-1], 2)[0]
    held, none = (follow(ends("precoder"), channels, rates, age)[-1].conveyed.rows for age in (1, 0))
    assert 1 - layer_similarity(true, held).mean() < 0.5 * (1 - layer_similarity(true, none).mean())


@pytest.mark.parametrize("kind", KINDS)
def test_the_state_does_not_depend_on_floating_point(kind, monkeypatch):
    channels, rate = sample(kind, 0, 12, 0.03), FeedbackRate(budget=150, rank=2 if kind == "precoder" else 1)
    sent = follow(ends(kind), channels, [rate])
    # Another machine: its QR and its exp round otherwise, and its kernels are plain Python without fused operations.
    qr, rng = charts.orthonormal, np.random.default_rng(0)
    monkeypatch.setattr(charts, "orthonormal", lambda p: qr(p) * rng.normal(1, 1e-4, p.shape[:-1]).astype(np.float32))
    monkeypatch.setattr(charts, "to_variance", lambda prior: rng.random(prior.shape))
    monkeypatch.setattr(exact, "_diagonalise", exact._diagonalise.py_func)
    decoder, state = ends_of(learned(kind))[1], None
    for coded in sent:
        got = decoder.step(coded.payload, channels.shape[1:], rate, state)
        state = got.state
        assert state == coded.state
    assert not np.array_equal(*(getattr(each.conveyed, "rows", each.conveyed) for each in (got, coded)))


@pytest.mark.parametrize("shape", [(4, 96, 32), (1, 256, 256), (64, 64, 64), (1, 1, 1)])
def test_the_largest_values_are_never_rounded_and_the_state_stays_small(shape, monkeypatch):
    def audited(function):
        def call(values, *rest):
            parts = np.stack([np.real(values), np.imag(values)])
            # Two bits to spare cover the partial sums of any order, and BLAS's three-product complex multiply.
            assert np.abs(parts).max() < 2.0**52
            assert np.array_equal(parts, np.rint(parts))
            return function(values, *rest)

        return call

    rng, loud = np.random.default_rng(0), np.full(shape, 2e6 + 2e6j, np.complex64)
    held = memory.first_memory(Mode.LEARNED, stream.Chart(0, 0, 0), loud, np.full(shape, 900), 0)
    monkeypatch.setattr(memory, "logarithm", audited(exact.logarithm))
    logged = []
    monkeypatch.setattr(memory, "_guess_variances", memory._guess_variances.py_func)
    monkeypatch.setattr(memory, "log_of", lambda value: logged.append(value) or exact.log_of(value))
    for module in exact, memory:
        monkeypatch.setattr(module, "shifted", audited(exact.shifted))
    for change in -48, 48, -48:
        held = held.updated(held.expect(shape, [9], 37), loud * rng.choice([-1, 1], shape[1:]), change, [9])
    audited(len)(logged)
    assert len(state_bytes(held)) < 210_000 < MAX_STATE_BYTES


def test_the_tables_are_the_same_on_every_machine():
    parts = (np.exp(2j * np.pi * np.arange(256) / 256) * 2**14).view(np.float64)
    assert np.abs(parts - np.rint(parts)).max() < 0.499
    assert [exact.exact_power_of_two(k, 32) for k in range(32)] == pytest.approx(2 ** (np.arange(32) / 32), rel=3e-16)
    values = np.rint(np.geomspace(1, 2.0**50, 500))
    assert exact.logarithm(values) == pytest.approx(16 * np.log2(values), abs=0.6)


def test_integer_jacobi_sweeps_reach_the_eigenvalues_and_stay_unitary():
    factor = gaussian(np.random.default_rng(0), 12, 12) * 0.7 ** np.arange(12)
    start = covariance = np.rint(factor @ factor.conj().T * 2**23)
    basis = exact.ONE * np.eye(12, dtype=complex)
    for _ in range(6):
        turn, covariance = exact.diagonalise(covariance)
        basis = exact.reorthonormalised(exact.shifted(turn @ basis, exact.ONE_BITS))
    unit = basis / exact.ONE
    assert np.allclose(unit @ unit.conj().T, np.eye(12), atol=1e-6)
    assert np.allclose(unit @ start @ unit.conj().T, covariance, atol=1e-5 * start.trace().real)
    assert covariance.diagonal().real == pytest.approx(np.linalg.eigvalsh(start)[::-1], rel=0.05)
    skewed = exact.reorthonormalised(np.rint(basis * 1.001)) / exact.ONE
    assert np.allclose(skewed @ skewed.conj().T, np.eye(12), atol=1e-5)


@given(st.lists(st.binary(min_size=12, max_size=12), min_size=2, max_size=6), st.sampled_from(KINDS))
def test_any_payloads_give_finite_values_and_a_state_that_can_be_built_on(payloads, kind):
    (encoder, decoder), state, rate = ends(kind), None, FeedbackRate(budget=96)
    channel = sample(kind, 0, 1, 0)[0]
    for payload in payloads:
        with suppress(ReportError):
            got = decoder.step(payload, channel.shape, rate, state)
            assert np.isfinite(getattr(got.conveyed, "rows", got.conveyed)).all()
            state = got.state
    sent = encoder.step(channel, rate, state)
    assert decoder.step(sent.payload, channel.shape, rate, state).state == sent.state


@pytest.mark.parametrize("kind", KINDS)
def test_a_damaged_state_is_refused(kind):
    channels, rate = sample(kind, 0, 2, 0.01), FeedbackRate(budget=96)
    first, second = follow(ends(kind), channels, [rate])
    whole = first.state
    cuts = [b"", whole[:-1], whole + b"\0", *(whole[:at] + b"\x7f" * 4 + whole[at + 4 :] for at in (0, 4, 8, 14, 18))]
    for state in *cuts, whole[:-2] + b"\xff\xff":
        with pytest.raises(ReportError, match="state"):
            ends(kind)[1].step(second.payload, channels.shape[1:], rate, state)


def test_a_model_without_its_memory_or_layer_tables_is_refused():
    model = learned("precoder")
    for name in model.decoder:
        with pytest.raises(ModelError, match=name):
            CODEC.decoder(model.spec, {**model.decoder, name: model.decoder[name][..., :0]})
    assert (
        ends_of(replace(model, spec=replace(model.spec, memory=False)))[0]
        .step(track(0, 1, 0)[0], FeedbackRate(), None)
        .state
        is None
    )


def golden_path(kind):
    return ROOT / "tests" / "golden" / f"atlas-{kind}-format-2.npz"


@pytest.mark.parametrize("kind", KINDS)
def test_stored_models_and_payloads_give_the_values_and_states_that_they_did(kind):
    with np.load(golden_path(kind)) as file:
        golden = dict(file)
    record, state = json.loads(str(golden["record"])), None
    decoder = CODEC.decoder(Spec(**record["spec"]), golden)
    for at, (budget, rank, payload, digest) in enumerate(record["reports"]):
        shape = (2, record["spec"]["subcarriers"], 6)
        got = decoder.step(bytes.fromhex(payload), shape, FeedbackRate(budget=budget, rank=rank), state)
        expected, state = golden[f"decoded_{at}"], got.state
        assert hashlib.sha256(state).hexdigest()[:16] == digest
        assert np.abs(getattr(got.conveyed, "rows", got.conveyed) - expected).max() <= 1e-4 * np.abs(expected).max()


def write_golden(kind):
    """Only for a new format: the files of earlier formats stay as they are."""
    assert not golden_path(kind).exists()
    model, rng = learned(kind), np.random.default_rng(0)
    home = [sample(kind, 0, 20, 0.02), 1e-9 * sample(kind, 1, 3, 0.2)]
    away = np.exp(2j * np.pi * (0.2 * np.arange(home[0].shape[2])[:, None] + 0.5 * np.arange(6)))
    channels = np.concatenate([*home, away + 0.1 * gaussian(rng, 4, 2, *away.shape)])
    ranks = (1, 2, 2) if kind == "precoder" else (1,)
    rates = [
        FeedbackRate(budget=budget, rank=ranks[at % len(ranks)]) for at, budget in enumerate((100, 47, 600, 128, 2200))
    ]
    coded = follow(ends(kind), channels, rates)
    assert {each.state[0] for each in coded} == {Mode.LEARNED, Mode.GENERAL}
    reports = [
        (each.bits, rates[at % len(rates)].rank, each.payload.hex(), hashlib.sha256(each.state).hexdigest()[:16])
        for at, each in enumerate(coded)
    ]
    decoded = {f"decoded_{at}": np.complex64(getattr(c.conveyed, "rows", c.conveyed)) for at, c in enumerate(coded)}
    record = json.dumps({"spec": vars(model.spec), "reports": reports})
    np.savez_compressed(golden_path(kind), record=record, **model.decoder, **decoded)


if __name__ == "__main__":
    for name in KINDS:
        write_golden(name)
