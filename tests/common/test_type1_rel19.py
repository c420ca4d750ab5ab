"""Rel-19's Type I against TS 38.214 clause 5.2.2.2.1a and TS 38.212 clause 6.3.1.1.2, written out table by table."""

import itertools
import math

import numpy as np
import pytest

from common import FeedbackRate, ReportError
from common.feedback.wire import Report
from tests.codebooks import configured, noise, payload_of, urban

PANELS = [(8, 3), (6, 4), (16, 2), (8, 4), (16, 4), (8, 8)]
BOTH = pytest.mark.parametrize("codec", ["type1-a", "type1-b"])
O1 = O2 = 4
TABLE_3 = {2: [(0, 0), (O1, 0), (0, O2), (2 * O1, 0)], 3: [(O1, 0), (0, O2), (O1, O2), (2 * O1, 0)]}


def log2(choices):
    return math.ceil(math.log2(choices))


def beam(n1, n2, m1, m2):
    """v [..., port], for indices of any shape."""
    u = np.exp(2j * np.pi * np.multiply.outer(m2, range(n2)) / (O2 * n2))
    return np.concatenate([np.exp(2j * np.pi * m1 * x / (O1 * n1))[..., None] * u for x in range(n1)], axis=-1)


def mode_a(n1, n2, rank, i11, i12, i13, i2):
    """The unit columns [..., layer, port] of Table 5.2.2.2.1a-4."""
    k1, k2 = TABLE_3[min(rank, 3)][i13] if rank > 1 else (0, 0)
    v, w, f = beam(n1, n2, i11, i12), beam(n1, n2, i11 + k1, i12 + k2), np.exp(1j * np.pi * i2 / 2)
    columns = {
        1: [(v, f * v)],
        2: [(v, f * v), (w, -f * w)],
        3: [(v, f * v), (w, f * w), (v, -f * v)],
        4: [(v, f * v), (w, f * w), (v, -f * v), (w, -f * w)],
    }[rank]
    return np.stack([np.concatenate(halves, axis=-1) for halves in columns], axis=-2) / np.sqrt(2 * n1 * n2)


def mode_b(n1, n2, q1, q2, i12, c):
    """One unit column of Table 5.2.2.2.1a-7."""
    n = n1 * n2 - 1 - i12
    v = beam(n1, n2, O1 * (n % n1) + q1, O2 * ((n - n % n1) // n1) + q2)
    return np.concatenate([v, np.exp(1j * np.pi * c / 2) * v]) / np.sqrt(2 * n1 * n2)


def precoders(model, rank, messages):
    """[message, layer, subband, port] from lists of (value, bits), whose lengths the decoder must agree with."""
    shape, rate = (4, model.spec.subcarriers, model.spec.tx), FeedbackRate(rank=rank)
    known = model.decode_batch([Report(model.id, 0, shape, rate, payload_of(fields)) for fields in messages])
    assert {each.payload_bits for each in known} == {sum(bits for _, bits in messages[0])}
    return np.array([each.directions().rows for each in known]).conj()


def mmse_rates(channel, columns):
    """Of `columns` [..., subband, layer, port] on a `channel` [rx, subband, port], at 10 dB."""
    heard = channel.swapaxes(0, 1) @ columns.mT / np.sqrt(np.mean(abs(channel) ** 2))
    rank = heard.shape[-1]
    errors = np.linalg.inv(np.eye(rank) + 10 / rank * heard.conj().mT @ heard).diagonal(0, -1, -2)
    return -np.log2(errors.real).sum(axis=-1)


def reported(model, channel, rank):
    return model.decode(model.encode(channel, FeedbackRate(rank=rank))).directions().rows.conj().swapaxes(0, 1)


@pytest.mark.parametrize(("n1", "n2"), PANELS)
def test_every_codeword_of_mode_a(n1, n2):
    i11, i12 = np.indices((O1 * n1, O2 * n2)).reshape(2, -1)
    for rank in 1, 2, 3, 4:
        # Subband t gets i2 = t modulo its range, and the even subbands are sent first.
        co_phases = [(0, 2), (2, 2), (1, 2), (3, 2)] if rank == 1 else [(0, 1), (0, 1), (1, 1)]
        model = configured("type1-a", (4, len(co_phases), 2 * n1 * n2), ports=f"{n1}x{n2}", subband_rows=1)
        assert model.training["notes"] == []
        for i13 in range(4 if rank > 1 else 1):
            rest = [(i13, 2 * (rank > 1)), *co_phases]
            messages = [[(a, log2(O1 * n1)), (b, log2(O2 * n2)), *rest] for a, b in zip(i11, i12, strict=True)]
            expected = [mode_a(n1, n2, rank, i11, i12, i13, i2) for i2 in ((0, 1, 2, 3) if rank == 1 else (0, 1, 0))]
            assert abs(precoders(model, rank, messages) - np.stack(expected, axis=2)).max() < 1e-12


@pytest.mark.parametrize(("n1", "n2"), PANELS)
def test_every_column_of_mode_b_in_every_layer(n1, n2):
    """A layer's column depends on its own indices alone, so each layer walks through all of them."""
    model, beams = configured("type1-b", (4, 4, 2 * n1 * n2), ports=f"{n1}x{n2}", subband_rows=1), n1 * n2
    assert model.training["notes"] == []
    indices = list(itertools.product(range(O1), range(O2), range(beams)))
    columns = np.array([[mode_b(n1, n2, *each, c) for c in range(4)] for each in indices]).reshape(16, beams, 4, -1)
    for rank in 1, 2, 3, 4:
        co_phases = [((subband + layer) % 4, 2) for subband in (0, 2, 1, 3) for layer in range(rank)]
        messages = [
            [(q1, 2), (q2, 2), *(((first + 5 * layer) % beams, log2(beams)) for layer in range(rank)), *co_phases]
            for q1, q2, first in indices
        ]
        expected = np.stack([np.roll(columns, (-5 * layer, -layer), axis=(1, 2)) for layer in range(rank)], axis=2)
        assert abs(precoders(model, rank, messages) - expected.reshape(len(indices), rank, 4, -1)).max() < 1e-12


@pytest.fixture(scope="module")
def drops():
    return urban(6, antennas=48, panel_rows=4)[:, :, ::13].astype(complex)


@BOTH
def test_rank_1_finds_the_best_of_all_codewords(codec, drops):
    model, grid = configured(codec, (4, 4, 48), ports="6x4", subband_rows=1), np.indices((24, 16)).reshape(2, -1)
    book = np.array([mode_a(6, 4, 1, *grid, 0, i2)[:, 0] for i2 in range(4)])
    for channel in drops:
        wanted = np.linalg.svd(channel.swapaxes(0, 1))[2][:, 0]
        best = (abs(book @ wanted.T) ** 2).max(axis=0).mean(axis=1).max()
        assert model.decode(model.encode(channel)).score(channel).sgcs == pytest.approx(best)


@pytest.mark.parametrize("rank", [2, 3, 4])
def test_both_searches_come_within_2_percent_of_the_best_codeword_of_mode_a(rank, drops):
    """Mode B holds all codewords of mode A."""
    grid = np.indices((24, 16)).reshape(2, -1)
    book = np.array([[mode_a(6, 4, rank, *grid, i13, i2) for i13 in range(4)] for i2 in range(2)])[..., None, :, :]
    best = np.mean([mmse_rates(channel, book).max(axis=0).mean(axis=-1).max() for channel in drops])
    models = [configured(codec, (4, 4, 48), ports="6x4", subband_rows=1) for codec in ("type1-a", "type1-b")]
    a, b = (np.mean([mmse_rates(h, reported(model, h, rank)) for h in drops]) for model in models)
    assert 0.98 * best < a < best + 1e-9 < b


@pytest.mark.parametrize("rank", [2, 3, 4])
def test_a_channel_made_of_a_codeword_of_mode_b_gets_that_codeword(rank):
    model, rng = configured("type1-b", (rank, 5, 64), ports="8x4", subband_rows=1), np.random.default_rng(0)
    for _ in range(5):
        (q1, q2), beams = rng.integers(4, size=2), rng.permutation(32)[:rank]
        columns = np.array([[mode_b(8, 4, q1, q2, i12, c) for c in rng.integers(4, size=5)] for i12 in beams])
        channel = columns.conj() * 0.8 ** np.arange(rank)[:, None, None]
        np.testing.assert_allclose(reported(model, channel, rank), columns.swapaxes(0, 1), atol=1e-9)


@BOTH
@pytest.mark.parametrize("ports", ["1x1", "2x1", "1x4", "3x2", "8x2", "32x1", "16x8", "32x4"])
def test_other_panels_are_our_extension_and_keep_their_layers_orthogonal(codec, ports):
    tx = 2 * math.prod(map(int, ports.split("x")))
    model = configured(codec, (4, 24, tx), ports=ports)
    assert [f"{ports} ports. This is our extension" in note for note in model.training["notes"]] == [True]
    for rank, channel in itertools.product(range(1, min(tx, 4) + 1), (noise(4, 24, tx), np.zeros((4, 24, tx)))):
        columns = reported(model, channel, rank)
        np.testing.assert_allclose(columns @ columns.conj().mT, [np.eye(rank)] * 6, atol=1e-9)


@pytest.mark.parametrize(
    ("codec", "fields", "message"),
    [
        ("type1-a", [(24, 5), (0, 6)], "i1,1 is out of range"),
        ("type1-b", [(0, 4), (24, 5), (0, 2)], "i1,2 is out of range"),
        ("type1-b", [(0, 11), (1, 1)], "not zero"),
        ("type1-b", [(0, 8)], "1 bytes"),
    ],
)
def test_an_invalid_pmi_is_named(codec, fields, message):
    model = configured(codec, (1, 4, 48), ports="6x4")
    with pytest.raises(ReportError, match=message):
        model.decode(Report(model.id, 0, (1, 4, 48), FeedbackRate(), payload_of(fields)))


@pytest.mark.parametrize(("n1", "n2", "resources"), [(8, 4, 2), (16, 4, 4), (8, 8, 4), (6, 4, 2)])
def test_our_order_of_ports_is_what_both_mappings_of_aggregated_resources_give(n1, n2, resources):
    """TS 38.211 clause 7.4.1.5.3. Resource q is a slice of the panel along N1 or N2, in a small panel's order."""
    size, rows = 2 * n1 * n2 // resources, n2 // resources
    model = configured("type1-a", (1, 1, 2 * n1 * n2), ports=f"{n1}x{n2}")
    [ours] = precoders(model, 1, [[(3, log2(O1 * n1)), (5, log2(O2 * n2)), (1, 2)]]).reshape(1, -1)
    side, x1, x2 = np.indices((2, n1, n2))
    panel = np.exp(2j * np.pi * (side / 4 + 3 * x1 / (O1 * n1) + 5 * x2 / (O2 * n2))) / np.sqrt(2 * n1 * n2)
    for q in range(resources):
        first = [p + (q if p < size / 2 else resources + q - 1) * size // 2 for p in range(size)]
        second = [n2 * (p // rows) + q * rows + p % rows for p in range(size)]
        np.testing.assert_allclose(ours[first], np.split(panel, resources, axis=1)[q].ravel())
        np.testing.assert_allclose(ours[second], np.split(panel, resources, axis=2)[q].ravel())
