"""eType II as a sequence of UCI, whole and with groups omitted, on Rel-16's and Rel-19's panels.

The reference follows TS 38.214 clauses 5.2.2.2.5, 5.2.2.2.5a and 5.2.3 and TS 38.212 clause 6.3.2.1.2.
"""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from common import FeedbackRate, ReportError, SettingsError
from common.codecs.nr.pmi import csi_parts
from common.feedback.wire import Report
from common.training.rank_losses import usual_rates
from emulator.schemes.fitting import fit_models
from tests.codebooks import configured, noise, payload_of, urban

# (L, 1 / p at ranks 1 and 2, 1 / p at ranks 3 and 4, 4 β) of Table 5.2.2.2.5-1.
PARAMETERS = {1: (2, 4, 8, 1), 2: (2, 4, 8, 2), 3: (4, 4, 8, 1), 4: (4, 4, 8, 2), 5: (4, 4, 4, 3), 6: (4, 2, 4, 2)}
PARAMETERS |= {7: (6, 4, 0, 2), 8: (6, 4, 0, 3)}
PANELS = [(8, 2), (8, 3), (6, 4), (16, 2), (8, 4), (16, 4), (8, 8)]


def log2(choices):
    return math.ceil(math.log2(choices))


class Literal:
    """A random PMI, as the fields of part 1 and of the three groups, and as precoders."""

    def __init__(self, combination, n1, n2, n3, v, rng):
        beams, low, high, quarters = PARAMETERS[combination]
        r = 2 if n3 > 19 else 1
        m, k0 = math.ceil(n3 / r / (low if v < 3 else high)), math.ceil(quarters / 2 * beams * math.ceil(n3 / r / low))
        self.sizes, self.q = (n1, n2, n3, beams), rng.integers(4, size=2)
        self.n = sorted(rng.permutation(n1 * n2)[:beams])
        initial = -rng.integers(2 * m) if n3 > 19 else 0
        window = [(initial + i) % n3 for i in range(2 * m if n3 > 19 else n3) if initial + i]
        self.taps = [[0, *sorted(rng.permutation(window)[: m - 1])] for _ in range(v)]
        self.strongest, self.k1 = rng.integers(2 * beams, size=v), rng.integers(1, 16, size=v)
        elements = sorted(itertools.product(range(v), range(2 * beams), range(m)), key=self.priority)
        self.values = {}
        for layer in range(v):
            others = [each for each in elements if each[0] == layer and each[1:] != (self.strongest[layer], 0)]
            for at in rng.permutation(len(others))[: rng.integers(min(k0, 2 * k0 // v))]:
                self.values[others[at]] = rng.integers(8), rng.integers(16)
        bitmap = [(int(e in self.values or e[1:] == (self.strongest[e[0]], 0)), 1) for e in elements]
        self.sent, k = [each for each in elements if each in self.values], len(self.values) + v

        i12 = sum(math.comb(n1 * n2 - 1 - n, beams - i) for i, n in enumerate(self.n))
        i18 = [(row, log2(2 * beams)) for row in self.strongest]
        if v == 1:
            i18 = [(sum(mark for mark, _ in bitmap[: self.strongest[0] + 1]) - 1, log2(k))]
        span = 2 * m if n3 > 19 else n3
        i16 = []
        for taps in self.taps:
            n = [tap if tap <= initial + span - 1 else tap - (n3 - span) for tap in taps]
            i16.append((sum(math.comb(span - 1 - n[f], m - f) for f in range(1, m)), log2(math.comb(span - 1, m - 1))))
        i15 = [(initial + 2 * m if initial else 0, log2(2 * m))] if n3 > 19 else []
        i24, i25 = ([(self.values[each][part], 3 + part) for each in self.sent] for part in (0, 1))
        self.early, late, marks = max(0, math.ceil(k / 2) - v), min(k - v, k // 2), v * 2 * beams * m - k // 2
        self.groups = [
            [(k - 1, log2(k0 if v == 1 else 2 * k0))],
            [(self.q[0], 2), (self.q[1], 2), (i12, log2(math.comb(n1 * n2, beams))), *i18],
            [*((k1, 4) for k1 in self.k1), *i15, *i16, *i24[: self.early], *i25[: self.early], *bitmap[:marks]],
            [*i24[k - v - late :], *i25[k - v - late :], *bitmap[marks:]],
        ]

    def priority(self, element):
        (layer, i, f), (_, _, n3, beams), v = element, self.sizes, len(self.taps)
        return 2 * beams * v * min(2 * self.taps[layer][f], 2 * (n3 - self.taps[layer][f]) - 1) + v * i + layer + 1

    def precoders(self, elements):
        n1, n2, n3, beams = self.sizes
        w = np.zeros((len(self.taps), n3, 2, n1 * n2), complex)
        known = {(layer, row, 0): (7, 0) for layer, row in enumerate(self.strongest)}
        for (layer, i, f), (k2, c) in (known | {each: self.values[each] for each in elements}).items():
            m1, m2 = 4 * (self.n[i % beams] % n1) + self.q[0], 4 * (self.n[i % beams] // n1) + self.q[1]
            beam = np.kron(*(np.exp(2j * np.pi * m * np.arange(n) / 4 / n) for m, n in ((m1, n1), (m2, n2))))
            p1 = 1 if i // beams == self.strongest[layer] // beams else 0.5 ** ((15 - self.k1[layer]) / 4)
            y = np.exp(2j * np.pi * np.arange(n3) * self.taps[layer][f] / n3)
            w[layer, :, i // beams] += np.outer(y, beam) * p1 * math.sqrt(2**k2 / 128) * np.exp(2j * np.pi * c / 16)
        w = w.reshape(len(w), n3, -1)
        return w / np.linalg.norm(w, axis=-1, keepdims=True)


@pytest.mark.parametrize(("n1", "n2"), PANELS)
@pytest.mark.parametrize("n3", [13, 23])
def test_the_standard_s_sequence_decodes_with_all_groups_and_with_fewer(n1, n2, n3):
    rng, shape = np.random.default_rng(0), (4, n3, 2 * n1 * n2)
    for combination in PARAMETERS:
        model = configured("etype2", shape, ports=f"{n1}x{n2}", combination=combination, subband_rows=1)
        assert not any(" ports" in note for note in model.training["notes"])
        for rank in range(1, 5 if combination < 7 else 3):
            pmi = Literal(combination, n1, n2, n3, rank, rng)
            ends = np.cumsum([sum(bits for _, bits in group) for group in pmi.groups]).tolist()
            cases = [(4, 9999, pmi.sent), (4, ends[3], pmi.sent), (2, ends[2] - 1, None)]
            if ends[2] < ends[3]:
                cases += [(3, budget, pmi.sent[: pmi.early]) for budget in (ends[2], ends[3] - 1)]
            for groups, budget, elements in cases:
                payload = payload_of(itertools.chain(*pmi.groups[:groups]))
                known = model.decode(Report(model.id, 0, shape, FeedbackRate(budget=budget, rank=rank), payload))
                assert csi_parts(model.spec, rank, known.payload_bits) == (ends[0], ends[groups - 1] - ends[0])
                rows = known.directions().rows.conj()
                if elements is not None:
                    np.testing.assert_allclose(rows, pmi.precoders(elements), atol=1e-9)
                elif rank > 1:
                    np.testing.assert_allclose(rows[0], pmi.precoders([])[0], atol=1e-9)
                    np.testing.assert_allclose(rows[:, 0] @ rows[:, 0].conj().T, np.eye(rank), atol=1e-9)


@pytest.mark.parametrize("rank", [1, 2, 4])
@pytest.mark.parametrize("rows", [4, 52, 100])
def test_a_smaller_budget_sends_the_start_of_the_same_sequence(rank, rows):
    model, channel = configured("etype2", (4, rows, 32), ports="8x2"), urban(1, subcarriers=rows)[0]
    whole = model.decode(model.encode(channel, FeedbackRate(rank=rank)))
    longest = report = model.encode(channel, FeedbackRate(budget=whole.payload_bits, rank=rank))
    known = model.decode(report)
    assert known.payload_bits == whole.payload_bits and np.array_equal(known.channel, whole.channel)
    for _ in 2, 1:
        report = model.encode(channel, FeedbackRate(budget=known.payload_bits - 1, rank=rank))
        known, text = model.decode(report), "".join(f"{byte:08b}" for byte in longest.payload)
        assert report.payload == payload_of([(int(text[: known.payload_bits], 2), known.payload_bits)])
    with pytest.raises(SettingsError, match=f"at least {known.payload_bits} bits at rank {rank}"):
        model.encode(channel, FeedbackRate(budget=known.payload_bits - 1, rank=rank))


def test_the_cqi_is_for_what_is_left_of_a_report():
    model, channel = configured("etype2", (4, 52, 32), ports="8x2"), urban(1)[0]
    rates = [FeedbackRate(budget=budget, cqi="wideband") for budget in (30, 999)]
    short, whole = (model.decode(model.encode(channel, rate)).cqi.wideband for rate in rates)
    assert short < whole


@pytest.mark.parametrize("fewer", [False, True])
def test_auto_keeps_within_every_budget_with_its_rank_indicator(fewer):
    model = configured("etype2", (2, 16, 16), ports="4x2", combination=2, fewer_coefficients=fewer)
    for budget in range(17, 50):
        known = model.decode(model.encode(np.ones((2, 16, 16)), FeedbackRate(budget=budget, rank="auto")))
        assert known.payload_bits <= budget


@pytest.mark.parametrize(("rank", "budget"), [(1, 120), (2, 220), (4, 250)])
def test_fewer_coefficients_fill_a_budget_and_beat_omission(rank, budget):
    channels, rate, scores = urban(10), FeedbackRate(budget=budget, rank=rank), []
    for fewer in False, True:
        model = configured("etype2", (4, 52, 32), ports="8x2", fewer_coefficients=fewer)
        known = model.decode_batch(model.encoder.encode_batch(channels, rate))
        scores.append(np.mean([each.score(channel).sgcs for each, channel in zip(known, channels, strict=True)]))
    assert budget - 8 < max(each.payload_bits for each in known) <= budget
    assert scores[0] < scores[1]


@pytest.mark.parametrize(("rows", "rank", "budget"), [(4, 1, 40), (52, 2, 30), (52, 1, 130), (100, 3, 250)])
def test_damaged_payloads_give_unit_rows_or_are_refused(rows, rank, budget):
    model, norms = configured("etype2", (4, rows, 12), ports="3x2"), []
    report = model.encode(noise(4, rows, 12), FeedbackRate(budget=budget, rank=rank))
    size = len(report.payload)
    for bit in range(8 * size):
        try:
            known = model.decode(replace(report, payload=(int.from_bytes(report.payload) ^ 1 << bit).to_bytes(size)))
        except ReportError:
            continue
        norms.append(np.linalg.norm(known.directions().rows, axis=-1))
    assert 0 < len(norms) < 8 * size
    np.testing.assert_allclose(norms, 1)


def test_studies_keep_to_the_size_of_the_combination():
    model = configured("etype2", (4, 52, 32))
    assert usual_rates(model) == [FeedbackRate()]
    assert [entry["rate"] for entry in fit_models([model], [64, 128])["entries"]] == [{}]


def test_all_of_type_i_is_in_part_2_and_other_codecs_have_no_parts():
    for codec in "type1", "type1-a", "type1-b":
        assert csi_parts(configured(codec, (4, 52, 32)).spec, 2, 25) == (0, 25)
    with pytest.raises(SettingsError, match="dft is not one of them"):
        csi_parts(configured("dft", (4, 52, 32)).spec, 1, 100)
