"""The CQI, the rank indicator and the codec's bits in one payload, and each kind of decoder behind them."""

import itertools
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import mlcf_link
from common import ChannelConfig, Coded, Decoder, Encoder, FeedbackRate, Model, TrainOptions, draw_drops, train
from common.codecs import StepDecoder, StepEncoder
from common.codecs.pca import PcaCodec
from common.codecs.shared.columns import ColumnDecoder, ColumnEncoder
from common.core.errors import ReportError
from common.feedback import ranks
from common.feedback.cqi import Cqi
from common.feedback.framing import Framing, Header, join, require_whole, split
from common.mimo.rank_choice import USUAL_DOWNLINK

DROPS = draw_drops(ChannelConfig(preset="urban", antennas=8, rx=2, subcarriers=26), 212, np.random.default_rng(3))
CHANNELS = [*DROPS[200:], 0 * DROPS[0]]
KINDS = "wideband", "subband"


def from_bits(text):
    text = text.replace(" ", "")
    return np.packbits([int(bit) for bit in text]).tobytes()


@pytest.mark.parametrize(
    ("framing", "cqi", "choice", "fields"),
    [
        (Framing(), None, 0, "/"),
        (Framing(rank_one_padding=1), None, 0, "/"),
        (Framing("wideband", 7), Cqi(9), 0, "1001/"),
        (Framing("subband", 3), Cqi(0, (1, 3, 2)), 0, "0000 01 11 10/"),
        (Framing(ranks=2), None, 1, "/1"),
        (Framing(ranks=4, rank_one_padding=1), None, 0, "/00 0"),
        (Framing("subband", 2, 3, 1), Cqi(15, (0, 2)), 2, "1111 00 10/10"),
    ],
)
def test_the_fields_follow_each_other_without_gaps(framing, cqi, choice, fields):
    body, (of_cqi, of_rank) = "1100 1010 011", fields.replace(" ", "").split("/")
    payload = from_bits(of_cqi + of_rank + body)
    assert join(framing, cqi, choice, from_bits(body), 11) == payload
    header, found = split(framing, payload)
    assert header == Header(cqi, choice, len(of_cqi), len(of_rank))
    assert found.removesuffix(b"\0") == from_bits(body)
    require_whole(payload, header, 11)


@pytest.mark.parametrize(
    ("framing", "bits", "reason"),
    [
        (Framing("subband", 13), "1" * 24, "shorter than its CQI of 30 bits"),
        (Framing("subband", 2, 2), "1" * 8, "ends within its rank indicator"),
        (Framing(ranks=3), "11", "says rank 4, but this UE has at most 3"),
        (Framing(ranks=2, rank_one_padding=1), "01", "too large for rank 1"),
        (Framing("wideband"), "1111 1111", "has 1 bytes, but .* need 2"),
        (Framing("wideband"), "1111 11111 1", "data after its 9 bits"),
        (Framing("wideband"), "1111 11111 0000000 0", "has 3 bytes, but .* need 2"),
    ],
)
def test_a_payload_that_does_not_fit_its_framing_is_refused(framing, bits, reason):
    with pytest.raises(ReportError, match=reason):
        require_whole(from_bits(bits), split(framing, from_bits(bits))[0], 5)


@cache
def trained(codec):
    if codec == "wrapped":
        basis = np.linalg.qr(np.random.default_rng(0).standard_normal((112, 7))).Q
        pair = lambda x: x.reshape(len(x), -1) @ basis, lambda z: z @ basis.T
        return mlcf_link.wrap(*pair, like=DROPS[:200], input_axes="subband,tx,reim", bits=3)
    options = {"ports": "2x2"} if "type" in codec else {}
    return train(DROPS[:200], TrainOptions(codec=codec, **options), baselines=False)


def counted(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: calls.append(name) or original(*arguments))
    return calls


def require_one_decoding(model, rate, calls):
    for kind, channel in itertools.product(KINDS, CHANNELS):
        plain = model.decode(model.encode(channel, FeedbackRate(**rate)))
        report = model.encode(channel, FeedbackRate(**rate, cqi=kind))
        calls.clear()
        decoded = model.decode(report)
        assert len(calls) == 1
        assert np.array_equal(decoded.channel, plain.channel)
        assert decoded.payload_bits <= 8 * len(report.payload)


OURS = [
    ("dft", {"budget": 768, "rank": 2}),
    ("dft", {"budget": 203}),
    ("dft", {"budget": 207, "rank": "auto"}),
    ("pca", {"bits": 3}),
    ("type1", {"rank": 1}),
    ("type1", {"rank": "auto"}),
    ("etype2", {"rank": 2}),
    ("etype2", {"rank": "auto"}),
    ("wrapped", {"rank": 1}),
    ("wrapped", {"rank": 2}),
]


@pytest.mark.parametrize(("codec", "rate"), OURS)
def test_our_codecs_decode_each_report_once(codec, rate, monkeypatch):
    model = trained(codec)
    require_one_decoding(model, rate, counted(monkeypatch, model._decoder, "step"))


@pytest.mark.parametrize(("codec", "rate"), OURS)
def test_a_payload_that_lacks_its_last_byte_is_refused(codec, rate):
    model = trained(codec)
    for kind, channel in itertools.product([None, *KINDS], CHANNELS):
        report = model.encode(channel, FeedbackRate(**rate, cqi=kind))
        with pytest.raises(ReportError):
            model.decode(replace(report, payload=report.payload[:-1]))


class Halves(Encoder, Decoder):
    """A plain pair that takes any number of bytes, and so would misread a spare one."""

    def encode(self, channel, rate):
        return channel.view(float).astype("<f2").tobytes()

    def decode(self, payload, shape, rate):
        return np.frombuffer(payload, "<f2").astype(float).view(complex).reshape(shape)


class OwnEncode(ColumnEncoder):
    def encode(self, channel, rate):
        return super().encode(2 * channel, rate)


class OwnDecode(ColumnDecoder):
    def decode(self, payload, shape, rate):
        return super().decode(payload, shape, rate) / 2


class OwnStep(ColumnDecoder):
    def step(self, payload, shape, rate, state):
        return super().step(payload, shape, rate, state)


class Checksum(ColumnEncoder):
    def encode(self, channel, rate):
        return (payload := super().encode(channel, rate)) + bytes([sum(payload) % 256])


class Checking(ColumnDecoder):
    def decode(self, payload, shape, rate):
        assert sum(payload[:-1]) % 256 == payload[-1]
        return super().decode(payload[:-1], shape, rate)

    def payload_bits(self, payload, shape, rate):
        return 8 * len(payload)


def with_coders(monkeypatch, encoder, decoder):
    """The model of `pca` with other coders. A class of columns gets the maps of `pca`."""
    model = trained("pca")
    for role, kind in ("encoder", encoder), ("decoder", decoder):
        ours = getattr(model.codec, role)(model.spec, model.arrays(role))
        transform = ours._compress if role == "encoder" else ours._reconstruct
        coder = kind(transform, ours._spread) if issubclass(kind, ColumnEncoder | ColumnDecoder) else kind()
        monkeypatch.setattr(PcaCodec, role, lambda *_, coder=coder: coder)
    return Model(model.encoder_half, model.decoder_half, model.training)


@pytest.mark.parametrize(
    ("encoder", "decoder", "method"),
    [
        (Halves, Halves, "decode"),
        (OwnEncode, ColumnDecoder, "step"),
        (ColumnEncoder, OwnDecode, "step"),
        (OwnEncode, OwnDecode, "decode"),
        (ColumnEncoder, OwnStep, "step"),
        (Checksum, Checking, "decode"),
    ],
)
def test_plain_pairs_and_subclasses_decode_each_report_once(encoder, decoder, method, monkeypatch):
    model = with_coders(monkeypatch, encoder, decoder)
    require_one_decoding(model, {"bits": 3}, counted(monkeypatch, decoder, method))


@pytest.mark.parametrize("bits", range(9, 17))
def test_an_add_on_that_insists_on_its_very_bytes_gets_them(bits, monkeypatch):
    class Strict(StepEncoder, StepDecoder):
        def step(self, given, *rest):
            if not isinstance(given, bytes):
                return Coded(b"\xff\0", bits, None)
            if given != b"\xff\0":
                raise ReportError("these are not its bytes")
            return Coded(given, bits, DROPS[0])

    model = with_coders(monkeypatch, Strict, Strict)
    assert model.decode(model.encode(DROPS[0], FeedbackRate(cqi="wideband"))).payload_bits == bits + 4


def test_the_released_ways_to_frame_give_the_bytes_of_a_report():
    model, rate = trained("etype2"), FeedbackRate(rank="auto", cqi="subband")
    coder, report = ranks.RankCoder(model.spec, model.codec, model.rank_losses), model.encode(DROPS[0], rate)
    coded = coder.encode(model.encoder._encoder, DROPS[0].astype(complex), rate, None, outlook=USUAL_DOWNLINK)
    cqi, rest = Cqi.split("subband", 7, report.payload)
    assert cqi.lead(coded.payload, coded.bits) == report.payload
    assert coder.decode(model._decoder, rest[: len(coded.payload)], report.shape, rate, None, True).bits == coded.bits
