"""Both codebooks against the precoders, bit counts and SGCS of an independent implementation."""

import json
import math

import numpy as np
import pytest

from common import FeedbackRate, evaluate
from common.feedback.wire import Report
from tests.codebooks import configured, payload_of
from tests.helpers import outside_file

# The most bits, without the indicator of K, and each layer's SGCS on sionna/urban.test.npy, by combination and rank.
INDEPENDENT = {
    1: {1: (62, 0.695), 2: (113, 0.667, 0.517), 4: (111, 0.545, 0.426, 0.321, 0.240)},
    2: {1: (91, 0.739), 2: (169, 0.712, 0.568), 4: (167, 0.633, 0.498, 0.385, 0.290)},
    3: {1: (111, 0.774), 2: (207, 0.762, 0.644), 4: (207, 0.626, 0.528, 0.458, 0.392)},
    4: {1: (168, 0.826), 2: (319, 0.815, 0.710), 4: (319, 0.708, 0.605, 0.534, 0.463)},
    5: {1: (225, 0.841), 2: (431, 0.829, 0.733), 4: (511, 0.744, 0.662, 0.602, 0.532)},
    6: {1: (279, 0.863), 2: (539, 0.850, 0.767), 4: (567, 0.757, 0.675, 0.617, 0.544)},
}


def bits_for(choices):
    return math.ceil(math.log2(choices))


def type1_fields(case):
    pmi, n1, n2, rank = case["pmi"], case["N1"], case["N2"], case["rank"]
    halved = rank > 2 and 2 * n1 * n2 >= 16
    beam = [(pmi["i11"], bits_for(2 * n1 if halved else 4 * n1)), (pmi["i12"], bits_for(4 * n2) if n2 > 1 else 0)]
    return [*beam, (pmi.get("i13", 0), 2 if rank > 1 else 0), *((i2, 2 if rank == 1 else 1) for i2 in pmi["i2"])]


def etype2_fields(case, most_coefficients):
    """The indicator of K, then the vector's own fields in the documented order."""
    pmi, rank, n3 = case["pmi"], case["rank"], case["N3"]
    bitmap = np.array(pmi["i17"], bool)
    _, taps, rows = bitmap.shape
    count, sent = int(bitmap.sum()), bitmap.copy()
    strongest = pmi["i18"] if rank > 1 else np.flatnonzero(bitmap[0, 0])[pmi["i18"]]
    sent[range(rank), 0, strongest] = False
    return [
        (count - 1, bits_for(min(rank, 2) * most_coefficients)),
        (pmi["q1"], 2),
        (pmi["q2"], 2 if case["N2"] > 1 else 0),
        (pmi["i12"], bits_for(math.comb(case["N1"] * case["N2"], rows // 2))),
        *((i18, bits_for(rows if rank > 1 else count)) for i18 in pmi["i18"]),
        *((k1[1 - row // (rows // 2)], 4) for k1, row in zip(pmi["k1"], strongest, strict=True)),
        (pmi.get("i15", 0), bits_for(2 * taps) if n3 > 19 else 0),
        *((i16, bits_for(math.comb((2 * taps if n3 > 19 else n3) - 1, taps - 1))) for i16 in pmi["i16"]),
        *((int(mark), 1) for mark in bitmap.ravel()),
        *((k2, 3) for k2 in np.array(pmi["k2"])[sent]),
        *((c, 4) for c in np.array(pmi["c"])[sent]),
    ]


@pytest.mark.parametrize(("codec", "count"), [("type1", 8), ("etype2", 24)])
def test_the_vectors_decode_to_their_precoders_in_their_bits(codec, count):
    cases = [
        case for case in json.loads(outside_file("codebook-vectors.json").read_text()) if case["codebook"] == codec
    ]
    assert len(cases) == count
    for case in cases:
        shape, rank = (4, 4 * case["N3"], 2 * case["N1"] * case["N2"]), case["rank"]
        model = configured(codec, shape, ports=f"{case['N1']}x{case['N2']}", combination=case.get("combination", 4))
        if codec == "type1":
            fields, indicator = type1_fields(case), 0
        else:
            fields = etype2_fields(case, model.training["details"]["max_coefficients"])
            indicator = fields[0][1]
        decoded = model.decode(Report(model.id, 0, shape, FeedbackRate(rank=rank), payload_of(fields)))
        assert decoded.payload_bits == case["pmi_bits"] + indicator
        expected = (np.array(case["real"]) + 1j * np.array(case["imag"])).transpose(2, 0, 1)
        np.testing.assert_allclose(
            decoded.directions().rows[:, case["subbands"]].conj() / rank**0.5, expected, atol=1e-6
        )


@pytest.mark.parametrize("combination", INDEPENDENT)
def test_etype2_is_no_weaker_in_any_layer(combination):
    channels = np.load(outside_file("sionna/urban.test.npy"))
    model = configured("etype2", channels.shape[1:], ports="8x2", combination=combination)
    for rank, (bits, *sgcs) in INDEPENDENT[combination].items():
        scores = evaluate(model, channels, FeedbackRate(rank=rank))
        indicator = bits_for(min(rank, 2) * model.training["details"]["max_coefficients"])
        assert scores["max_payload_bits"] == bits + indicator
        assert all(np.greater(scores["sgcs_layers"], sgcs)), (rank, scores["sgcs_layers"])


def test_type1_is_no_weaker():
    channels = np.load(outside_file("sionna/urban.test.npy"))
    scores = evaluate(configured("type1", channels.shape[1:], ports="8x2"), channels)
    assert scores["payload_bits"] == 34
    assert scores["sgcs"] >= 0.560
