"""The report and model parsers: whatever they are given, they give a result or their own error."""

import io
from contextlib import suppress
from dataclasses import replace

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from common import (
    DataError,
    FeedbackRate,
    Model,
    ModelError,
    Report,
    ReportError,
    SettingsError,
    load_model,
    save_model,
)
from common.core.packing import unpack
from common.feedback.wire import channel_from_map, read_reports
from common.files.model_file import model_from_bytes, model_to_bytes
from tests.servers import channels, small_model

LEAVES = st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.integers(0, 70) | st.floats()
VALUES = st.recursive(
    LEAVES | st.text(max_size=8) | st.binary(max_size=40),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=5), inner, max_size=3),
    max_leaves=6,
)


def places(document):
    for key, value in document.items() if isinstance(document, dict) else enumerate(document):
        yield document, key
        if isinstance(value, dict | list):
            yield from places(value)


def damage(data, document):
    options = list(places(document))
    holder, key = options[data.draw(st.integers(0, len(options) - 1))]
    if isinstance(holder[key], bytes) and data.draw(st.booleans()):
        holder[key] = np.random.default_rng(data.draw(st.integers(0, 999))).bytes(len(holder[key]))
    elif data.draw(st.integers(0, 5)):
        holder[key] = data.draw(VALUES)
    else:
        del holder[key]
    return msgpack.packb(document)


def test_a_report_holds_only_the_payload_and_what_identifies_it():
    model = small_model()
    first, second = (msgpack.unpackb(model.encode(h, slot=7).to_bytes()) for h in channels(2))
    assert first.pop("payload") != second.pop("payload")
    assert first == second == {"v": 1, "model": model.id, "slot": 7, "shape": [1, 16, 8], "bits": 4}


@settings(max_examples=500)
@given(st.data(), st.sampled_from([4, "float"]))
def test_damaged_reports(data, bits):
    model = small_model()
    damaged = damage(data, model.encode(channels(1)[0], FeedbackRate(bits)).to_map())
    with suppress(ReportError):
        assert np.isfinite(model.decode(Report.from_bytes(damaged)).channel).all()


@given(st.binary(max_size=60) | VALUES.map(msgpack.packb))
def test_arbitrary_bytes(data):
    with pytest.raises(ReportError):
        Report.from_bytes(data)
    with pytest.raises(ReportError):
        list(read_reports(io.BytesIO(data or b"\x81")))
    with pytest.raises(ModelError):
        model_from_bytes(model_to_bytes(small_model())[:19] + data)


@given(VALUES, VALUES)
def test_arbitrary_channels(real, imag):
    for entry in real, {"real": real, "imag": imag}, {"dtype": "<c8", "shape": real, "data": imag}:
        with suppress(DataError):
            assert np.isfinite(channel_from_map(entry)).all()


@settings(max_examples=200)
@given(st.data())
def test_a_changed_model_file_is_refused(data):
    model = small_model()
    with suppress(ModelError):
        assert model_from_bytes(damage(data, msgpack.unpackb(model_to_bytes(model)))).id == model.id


@settings(max_examples=800)
@given(st.data(), st.sampled_from(["mlcf", "pca", "atlas", "etype2"]), st.booleans())
def test_a_forged_model_with_a_valid_hash_is_refused_or_works(data, codec, in_encoder):
    model = small_model(codec=codec)
    halves = [model.decoder_half, model.encoder_half]
    halves[in_encoder] = damage(data, msgpack.unpackb(halves[in_encoder]))
    with suppress(ModelError, SettingsError, ReportError, DataError), np.errstate(all="ignore"):
        forged = Model(halves[1], halves[0], {})
        assert np.isfinite(forged.decode(forged.encode(channels(1)[0])).channel).all()


def test_a_saved_model_gives_the_same_bytes_and_channels(tmp_path):
    model, channel = small_model(), channels(1)[0]
    save_model(model, tmp_path / "model")
    loaded, report = load_model(tmp_path / "model"), model.encode(channel)
    assert loaded.encode(channel) == report
    assert np.array_equal(loaded.decode(report).channel, model.decode(report).channel)


def test_the_encoder_half_holds_nothing_of_the_reconstruction_pair():
    encoder, decoder = (unpack(half)["arrays"] for half in (small_model().encoder_half, small_model().decoder_half))
    assert encoder.keys() == {"high", "low", "spread"}
    assert encoder["high"] != decoder["high"]
    assert encoder["low"] != decoder["low"]


def test_faults_are_named():
    model = small_model()
    report, file = model.encode(channels(1)[0][..., :3], FeedbackRate(3)), model_to_bytes(model)
    with pytest.raises(ReportError, match="after its 60 bits"):
        model.decode(replace(report, payload=report.payload[:-1] + b"\xff"))
    with pytest.raises(ReportError, match="not with model"):
        small_model(1).decode(report)
    with pytest.raises(ReportError, match="cut short after 1"):
        list(read_reports(io.BytesIO((2 * report.to_bytes())[:-3])))
    with pytest.raises(ModelError, match="does not match its id"):
        model_from_bytes(file[:-1] + bytes([file[-1] ^ 1]))
    with pytest.raises(ModelError, match="upgrade"):
        model_from_bytes(msgpack.packb(msgpack.unpackb(file) | {"version": 2}))
    with pytest.raises(ValueError, match="more than"):
        unpack(msgpack.packb([[[]] * 2000] * 2000))
