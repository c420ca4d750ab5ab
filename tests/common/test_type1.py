"""Type I against the tables of TS 38.214 clause 5.2.2.2.1, written out one by one."""

import itertools
import math

import numpy as np
import pytest

from common import FeedbackRate
from common.core.errors import DataError, ReportError, SettingsError
from common.feedback.wire import Report
from tests.codebooks import configured, noise, payload_of, urban

PANELS = [(2, 1), (2, 2), (4, 1), (3, 2), (6, 1), (4, 2), (8, 1), (4, 3), (6, 2), (12, 1), (4, 4), (8, 2), (16, 1)]
TABLE_4 = {
    (2, 1): [(4, 0)],
    (4, 1): [(4, 0), (8, 0), (12, 0)],
    (6, 1): [(4, 0), (8, 0), (12, 0), (16, 0)],
    (2, 2): [(4, 0), (0, 4), (4, 4)],
    (3, 2): [(4, 0), (0, 4), (4, 4), (8, 0)],
}


def offsets(n1, n2, rank):
    if rank != 2:
        return [(0, 0)] if rank == 1 else TABLE_4.get((n1, n2), [(0, 0)] * 4)
    if n2 == 1:
        return [(0, 0), (4, 0)] if n1 == 2 else [(0, 0), (4, 0), (8, 0), (12, 0)]
    return [(0, 0), (4, 0), (0, 4), (4, 4) if n1 == n2 else (8, 0)]


def choices(n1, n2, rank):
    halved = rank > 2 and n1 * n2 >= 8
    return 2 * n1 if halved else 4 * n1, 4 * n2 if n2 > 1 else 1, len(offsets(n1, n2, rank)), 4 if rank == 1 else 2


def literal(n1, n2, rank, i11, i12, i13, i2):
    """W [port, layer] of Tables 5.2.2.2.1-5 to -8, with unit columns."""

    def beam(m1, m2, length=n1, turn=2):
        u = np.exp(2j * np.pi * m2 * np.arange(n2) / (4 * n2))
        return np.concatenate([np.exp(1j * turn * np.pi * m1 * x / (4 * n1)) * u for x in range(length)])[:, None]

    f, t, (k1, k2) = np.exp(1j * np.pi * i2 / 2), np.exp(1j * np.pi * i13 / 4), offsets(n1, n2, rank)[i13]
    v, w, h = beam(i11, i12), beam(i11 + k1, i12 + k2), beam(i11, i12, n1 // 2, 4)
    if rank <= 2:
        blocks = [[v, w], [f * v, -f * w]]
    elif n1 * n2 < 8:
        blocks = [[v, w, v, w], [f * v, f * w, -f * v, -f * w]]
    else:
        rows = [[1, 1, 1, 1], [t, -t, t, -t], [f, f, -f, -f], [f * t, -f * t, -f * t, f * t]]
        blocks = [[factor * h for factor in row] for row in rows]
    return np.block(blocks)[:, :rank] / np.sqrt(2 * n1 * n2)


def decoded(model, shape, rank, payload):
    return model.decode(Report(model.id, 0, shape, FeedbackRate(rank=rank), payload))


@pytest.mark.parametrize("rank", [1, 2, 3, 4])
def test_every_standard_panel_decodes_as_its_table_says(rank):
    rng = np.random.default_rng(0)
    for n1, n2 in PANELS:
        *wideband, phases = counts = choices(n1, n2, rank)
        shape = (4, 4 * phases, 2 * n1 * n2)
        model = configured("type1", shape, ports=f"{n1}x{n2}")
        widths = [math.ceil(math.log2(count)) for count in (*wideband, *[phases] * phases)]
        for i13 in range(counts[2]):
            i11, i12 = rng.integers(counts[:2]).tolist()
            known = decoded(model, shape, rank, payload_of(zip([i11, i12, i13, *range(phases)], widths, strict=True)))
            expected = np.array([literal(n1, n2, rank, i11, i12, i13, i2) for i2 in range(phases)])
            np.testing.assert_allclose(known.directions().rows.conj(), expected.transpose(2, 0, 1), atol=1e-12)
            assert known.payload_bits == sum(widths)


def test_two_ports_have_their_own_table():
    shape = (2, 16, 2)
    model = configured("type1", shape)
    one, two = decoded(model, shape, 1, bytes([0b00011011])), decoded(model, shape, 2, bytes([0b01000000]))
    assert (one.payload_bits, two.payload_bits) == (8, 4)
    np.testing.assert_allclose(
        one.directions().rows[0].conj() * 2**0.5, [[1, 1], [1, 1j], [1, -1], [1, -1j]], atol=1e-9
    )
    expected = [[[1, 1], [1, 1j]], [[1, -1], [1, -1j]]]
    np.testing.assert_allclose(two.directions().rows[:, :2].conj() * 2**0.5, expected, atol=1e-9)


def test_rank_1_finds_the_best_of_all_codewords():
    model = configured("type1", (4, 52, 32), ports="8x2")
    book = np.array([literal(8, 2, 1, *i) for i in itertools.product(*map(range, choices(8, 2, 1)))]).reshape(-1, 4, 32)
    for channel in urban(5):
        wanted = np.linalg.svd(channel.swapaxes(0, 1).reshape(13, 16, 32))[2][:, 0]
        best = (abs(book @ wanted.T) ** 2).max(axis=1).mean(axis=1).max()
        assert model.decode(model.encode(channel)).score(channel).sgcs == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize("rank", [2, 3, 4])
@pytest.mark.parametrize(("n1", "n2"), [(2, 1), (3, 2), (8, 2), (16, 1)])
def test_a_channel_made_of_a_codeword_gets_that_codeword(n1, n2, rank):
    model, rng = configured("type1", (rank, 24, 2 * n1 * n2), ports=f"{n1}x{n2}"), np.random.default_rng(0)
    *wideband, phases = choices(n1, n2, rank)
    for _ in range(5):
        i1 = rng.integers(wideband)
        rows = np.array([literal(n1, n2, rank, *i1, i2).conj() for i2 in rng.integers(phases, size=6)])
        channel = np.repeat(rows * 0.8 ** np.arange(rank), 4, axis=0).transpose(2, 0, 1)
        known = model.decode(model.encode(channel, FeedbackRate(rank=rank)))
        np.testing.assert_allclose(known.score(channel).sgcs_layers, 1)


@pytest.mark.parametrize("ports", ["3x1", "1x4", "2x4", "5x2", "9x1", "32x1"])
def test_other_panels_say_so_and_keep_their_layers_orthogonal(ports):
    tx = 2 * math.prod(map(int, ports.split("x")))
    model, channel = configured("type1", (4, 24, tx), ports=ports), noise(4, 24, tx)
    assert [ports in note for note in model.training["notes"]] == [True]
    for rank in 2, 3, 4:
        rows = model.decode(model.encode(channel, FeedbackRate(rank=rank))).directions().rows.swapaxes(0, 1)
        np.testing.assert_allclose(rows @ rows.conj().swapaxes(1, 2), [np.eye(rank)] * 6, atol=1e-9)


def test_one_subband_is_a_wideband_report():
    model = configured("type1", (4, 52, 32), ports="8x2", subband_rows=52)
    assert model.decode(model.encode(urban(1)[0])).payload_bits == 10
    assert model.training["notes"] == []


def test_what_it_refuses():
    shape = (4, 4, 12)
    model = configured("type1", shape)
    for payload, message in (b"\xf8", "i1,1 is out of range"), (b"\x01", "not zero"), (b"", "0 bytes"):
        with pytest.raises(ReportError, match=message):
            decoded(model, shape, 1, payload)
    with pytest.raises(SettingsError, match="no bits or budget"):
        model.encode(noise(*shape), FeedbackRate(budget=64))
    with pytest.raises(DataError, match="even number"):
        configured("type1", (1, 30, 3))
