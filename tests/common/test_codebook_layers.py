"""The standard's codebooks above rank 1, with other subbands, and on configurations that the standard forbids."""

from dataclasses import replace

import numpy as np
import pytest

from common import FeedbackRate
from common.codecs.nr.etype2 import packing, pmi_bits
from common.codecs.nr.etype2.codebook import Codebook, precoders
from common.codecs.nr.etype2.search import best_pmis
from common.core.errors import ReportError, SettingsError
from common.core.types import ceil_div
from common.feedback.wire import Report
from common.mimo.layers import eigen_directions
from common.mimo.metrics import layer_similarity
from tests.codebooks import configured, noise, payload_of, urban

BOTH = pytest.mark.parametrize("codec", ["etype2", "type1"])


@pytest.mark.parametrize("combination", [1, 2, 3, 4, 5, 6, 7, 8])
@pytest.mark.parametrize("rows", [3, 30, 52, 77, 144, 300])
def test_etype2_keeps_the_standard_s_limits(combination, rows):
    """Noise has no preferred taps, so its layers pull a shared window apart."""
    model, channel = configured("etype2", (4, rows, 24), ports="6x2", combination=combination), noise(4, rows, 24)
    for rank in range(2, 3 if combination > 6 or (combination, rows) == (1, 3) else 5):
        report = model.encode(channel, FeedbackRate(rank=rank))
        book = Codebook(combination, 6, 2, ceil_div(rows, 4), rank)
        pmi, _ = packing.read_pmi(book, report.payload)
        counts = 1 + np.bincount(np.array(pmi.places, int) // book.places, minlength=rank)
        assert 1 <= min(counts) <= max(counts) <= book.max_coefficients
        assert sum(counts) <= 2 * book.max_coefficients
        assert packing.write_pmi(book, pmi)[0] == report.payload
        assert model.decode(report).payload_bits <= pmi_bits(combination, "6x2", rows, rank)


@pytest.mark.parametrize("rank", [2, 4])
@pytest.mark.parametrize("rows", [52, 106])
def test_the_search_recovers_a_codeword_whatever_the_subbands_phases(rank, rows):
    book, rng = Codebook(4, 8, 2, ceil_div(rows, 4), rank), np.random.default_rng(0)
    wanted = np.array([eigen_directions(channel, rank).rows.conj() for channel in urban(5, subcarriers=rows)])
    codewords = precoders(book, best_pmis(book, wanted))
    again = best_pmis(book, codewords * np.exp(2j * np.pi * rng.random((5, rank, book.subbands, 1))))
    scores = list(map(layer_similarity, codewords, precoders(book, again)))
    assert np.mean(scores) > 0.98


@pytest.mark.parametrize(
    ("count", "strongest", "bitmaps", "message"),
    [
        (1, (0, 0), (0x80, 0x00), "fewer than its 2 layers"),
        (2, (0, 1), (0x80, 0x80), "not at the first tap"),
        (4, (0, 0), (0xE0, 0x80), "more than 2 coefficients in one layer"),
    ],
)
def test_an_invalid_pmi_of_two_layers_is_named(count, strongest, bitmaps, message):
    head = [(count - 1, 2), (0, 2), (0, 3), *((row, 2) for row in strongest), (15, 4), (15, 4), (0, 4)]
    payload = payload_of([*head, *((bitmap, 8) for bitmap in bitmaps), (0, 7 * max(count - 2, 0))])
    model = configured("etype2", (2, 20, 8), combination=1)
    with pytest.raises(ReportError, match=message):
        model.decode(Report(model.id, 0, (2, 20, 8), FeedbackRate(rank=2), payload))


@pytest.mark.parametrize(("combination", "rows", "message"), [(7, 52, "ranks 1 and 2 only"), (1, 8, "too few")])
def test_a_rank_that_a_combination_lacks_is_refused_and_auto_does_without(combination, rows, message):
    model, channel = configured("etype2", (4, rows, 32), combination=combination), noise(4, rows, 32)
    with pytest.raises(SettingsError, match=message):
        model.encode(channel, FeedbackRate(rank=3))
    assert model.decode(model.encode(channel, FeedbackRate(rank="auto"))).rank <= 2


@BOTH
def test_auto_is_the_pmi_of_the_chosen_rank_and_two_bits(codec):
    model, ranks = configured(codec, (4, 52, 32), ports="8x2"), set()
    for channel in [*urban(4), np.ones((4, 52, 32))]:
        auto = model.decode(model.encode(channel, FeedbackRate(rank="auto")))
        fixed = model.decode(model.encode(channel, FeedbackRate(rank=auto.rank)))
        assert auto.payload_bits == fixed.payload_bits + 2 + (codec == "etype2" and auto.rank == 1)
        np.testing.assert_array_equal(auto.channel, fixed.channel)
        ranks.add(auto.rank)
    assert len(ranks) > 1


@BOTH
@pytest.mark.parametrize("rank", [2, 4, "auto"])
def test_damaged_payloads_give_unit_rows_or_are_refused(codec, rank):
    model, norms = configured(codec, (4, 100, 12), ports="3x2"), []
    report = model.encode(noise(4, 100, 12), FeedbackRate(rank=rank))
    size = len(report.payload)
    flipped = [(int.from_bytes(report.payload) ^ 1 << bit).to_bytes(size) for bit in range(8 * size)]
    for payload in flipped:
        try:
            norms += np.linalg.norm(model.decode(replace(report, payload=payload)).directions().rows, axis=-1).tolist()
        except ReportError:
            continue
    assert len(norms) > len(flipped) / 2
    np.testing.assert_allclose(norms, 1)
    for payload in report.payload[:-1], report.payload + b"\0", b"":
        with pytest.raises(ReportError):
            model.decode(replace(report, payload=payload))


@BOTH
@pytest.mark.parametrize("rows", [48, 100])
@pytest.mark.parametrize("level", [0, 1, 1e-300, 1e300])
def test_a_channel_with_fewer_layers_than_the_rank(codec, rows, level):
    model, channel = configured(codec, (4, rows, 32)), np.full((4, rows, 32), level, complex)
    known = model.decode(model.encode(channel, FeedbackRate(rank=2)))
    np.testing.assert_allclose(np.linalg.norm(known.directions().rows, axis=-1), 1)
    if level:
        assert known.score(channel).sgcs_layers[0] == pytest.approx(1)


@BOTH
def test_subbands_of_8_are_subbands_of_4_on_half_the_rows(codec):
    channel, rate = urban(1)[0], FeedbackRate(rank=2)
    narrow = configured(codec, (4, 52, 32), ports="8x2")
    wide = configured(codec, (4, 104, 32), ports="8x2", subband_rows=8)
    expected = narrow.decode(narrow.encode(channel, rate)).channel
    decoded = wide.decode(wide.encode(np.repeat(channel, 2, axis=1), rate)).channel
    np.testing.assert_allclose(decoded, np.repeat(expected, 2, axis=1), atol=1e-9)


@pytest.mark.parametrize(
    ("codec", "rows", "options", "phrases"),
    [
        ("etype2", 23, {}, ["below 24 resource blocks"]),
        ("etype2", 24, {}, []),
        ("etype2", 72, {"subband_rows": 8}, []),
        ("etype2", 73, {}, ["halves of CQI subbands of 8 (R = 2)"]),
        ("etype2", 106, {}, ["halves of CQI subbands of 8 (R = 2)"]),
        ("etype2", 106, {"subband_rows": 8}, []),
        ("etype2", 106, {"combination": 7}, ["R = 2", "combination 7 with R = 2"]),
        ("etype2", 273, {}, ["--subband-rows 16 or 32"]),
        ("etype2", 276, {"subband_rows": 16}, ["above 275"]),
        ("type1", 12, {}, ["below 24 resource blocks"]),
        ("type1", 52, {}, []),
        ("type1", 106, {}, ["--subband-rows 8 or 16"]),
    ],
)
def test_training_notes_what_the_standard_forbids(codec, rows, options, phrases):
    notes = configured(codec, (1, rows, 32), **options).training["notes"]
    assert all(phrase in note for phrase, note in zip(phrases, notes, strict=True))
