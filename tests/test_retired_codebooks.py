"""The released functions of the codebooks, for one report or one layer, agree with today's codecs."""

from importlib import import_module

import numpy as np
import pytest

from common import FeedbackRate
from common.mimo.eigen import strongest_layers
from tests.codebooks import configured, noise, urban


def released(codec, modules):
    return [import_module(f"common.codecs.nr.{codec}.{name}") for name in modules.split()]


@pytest.mark.parametrize("rank", [1, 3])
def test_etype2_layer_by_layer(rank):
    codebook, packing, search = released("etype2", "codebook packing search")
    model, channel = configured("etype2", (4, 52, 32), ports="8x2"), urban(1)[0]
    report, book = model.encode(channel, FeedbackRate(rank=rank)), codebook.Codebook(4, 8, 2, 13, rank)
    assert (
        packing.pack(book, *search.choose_layers(book, strongest_layers(channel, rank, 4)[0].conj())) == report.payload
    )
    known, layers = model.decode(report), packing.unpack_layers(book, report.payload)
    assert packing.payload_bits(book, report.payload) == known.payload_bits
    np.testing.assert_allclose([codebook.precoder(book, each).conj() for each in layers], known.directions().rows)


def test_the_kernels_of_etype2_find_one_delayed_beam():
    [sparse], starts, scores = released("etype2", "sparse"), np.zeros((1, 2, 4, 5), np.complex64), np.zeros(2)
    sparse.align(np.outer([0, 0, 1, 0], np.exp(1j * noise(5).real)).astype(np.complex64)[None], starts, None)
    sparse.settle(starts[0], 1, 2, np.ones((1, 5), bool), scores, None)
    np.testing.assert_allclose(scores, 5, rtol=1e-5)
    fields = np.zeros((2, 4, 4, 5), np.int64)
    sparse.refine(starts[0], np.ones(2, int), 2, np.ones((1, 1, 5), bool), 1, fields, scores, None)
    assert np.argwhere(fields[0, 0]).tolist() == [[2, 0]] and fields[0, 3, 1, 0] == 2


@pytest.mark.parametrize("rank", [1, 2])
def test_type1_report_by_report(rank):
    codebook, search = released("type1", "codebook search")
    model, channel = configured("type1", (4, 13, 32), ports="8x2", subband_rows=1), urban(1, subcarriers=13)[0]
    report, book = model.encode(channel[:rank], FeedbackRate(rank=rank)), codebook.Codebook(8, 2, 13, rank)
    rows, gains = strongest_layers(channel[:rank], rank, 1)
    pmi = search.choose_pmi(book, rows.conj(), gains)
    assert codebook.pack(book, pmi) == report.payload
    np.testing.assert_allclose(codebook.precoder(book, pmi).conj(), model.decode(report).directions().rows)
