"""The steps and the test vector of the formats page, and the dictionaries from Python."""

import json
import re

import numpy as np
import pytest

import mlcf_link as ml
from common import FeedbackRate, Learned, Model, Spec
from tests.helpers import ROOT


def by_the_page(channel, high, low, neighbors, locality):
    """Steps 1 to 5: the gain's code and y [column, d]."""
    code = round(256 * np.log2(np.sqrt(np.mean(np.abs(channel) ** 2)))) + 32768
    channel, values = channel / 2 ** ((code - 32768) / 256), []
    for column in (antenna[:, tx] for antenna in channel for tx in range(channel.shape[2])):
        x = np.concatenate([column.real, column.imag])
        nearest = np.argsort(np.sum((high - x) ** 2, axis=1), kind="stable")[:neighbors]
        gram = (x - high[nearest]) @ (x - high[nearest]).T
        ridge = 1e-12 * np.mean(np.sum(high**2, axis=1))
        weights = np.linalg.solve(gram + np.diag(locality * np.diag(gram) + ridge), np.ones(neighbors))
        values.append(weights / weights.sum() @ low[nearest])
    return code, np.array(values)


def payload_by_the_page(gain_code, values, ranges, bits):
    i, j = np.divmod(ranges, 8)
    half_width = np.where(i < 24, 2.0 ** (i / 4 - 3), 2.0 ** (i - 21))
    levels = np.floor((values - half_width * (j - 3.5) / 4 + half_width) * 2**bits / (2 * half_width))
    digits = f"{gain_code:016b}" + "".join(f"{code:08b}" for code in ranges)
    digits += "".join(f"{int(level):0{bits}b}" for level in np.clip(levels, 0, 2**bits - 1).ravel())
    return np.packbits([int(digit) for digit in digits]).tobytes()


def test_the_test_vector_follows_from_the_steps_and_is_what_a_ue_sends():
    (text,) = re.findall(r"```json\n(.*?)```", (ROOT / "docs/reference/formats.md").read_text(), re.DOTALL)
    vector = json.loads(text)
    half = {name: np.array(vector[name], np.float32) for name in ("high", "low", "spread")}
    settings = {name: vector[name] for name in ("neighbors", "locality")}
    channel = np.array(vector["real"]) + 1j * np.array(vector["imag"])
    code, values = by_the_page(channel, half["high"], half["low"], **settings)
    assert (code, values) == (vector["gain_code"], pytest.approx(np.array(vector["y"]), abs=1e-6))
    assert payload_by_the_page(code, values / half["spread"], np.array([vector["range"]]), 4).hex() == vector["payload"]
    model = Model.from_learned(Learned(Spec("mlcf", 2, None, settings=settings), half, half), {})
    assert model.encode(channel, FeedbackRate(4)).payload.hex() == vector["payload"]


def test_the_dictionaries_give_the_embedding_and_the_payload():
    csi = ml.generate(120, seed=1, antennas=8, rx=2, subcarriers=16)
    model = ml.train(csi, codec="mlcf", ratio="1/8", embedding="pca", neighbors=12, landmarks=40)
    (high, low), reconstruction = ml.dictionaries(model)
    assert (high.shape, low.shape, reconstruction.high.shape) == ((40, 32), (40, 4), (40, 32))
    channel = 1e-3 * csi[0].astype(complex)
    code, values = by_the_page(channel, high.astype(float), low, 12, model.spec.settings["locality"])
    payload = model.encode(channel, FeedbackRate(5)).payload
    spread = model.arrays("encoder")["spread"]
    assert payload == payload_by_the_page(code, values / spread, np.array(list(payload[2:6])), 5)
    unit = channel / np.sqrt(np.mean(np.abs(channel) ** 2))
    exact = by_the_page(unit, high.astype(float), low, 12, model.spec.settings["locality"])[1]
    assert ml.embed(model, channel[None]) == pytest.approx(exact.reshape(1, 2, 8, 4), abs=1e-6)
    for function in ml.dictionaries, lambda other: ml.embed(other, csi):
        with pytest.raises(ml.SettingsError, match="of dft"):
            function(ml.train(csi, codec="dft"))
