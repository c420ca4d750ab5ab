"""The scheduler, the outer loop, HARQ and the receiver, each against its equation."""

import numpy as np
import pytest
from common.cell.air import STRONG_INTERFERERS, Air, Receiver
from common.cell.fair_layers import choose_ranks
from common.cell.mac import Grant

from common.cell.harq import ACK_DELAY, MOST_TRANSMISSIONS, ROUND_TRIP, Harq, TransportBlock
from common.cell.link_adaptation import OuterLoop, choose_mcs
from common.channel.network import StoredUe
from common.link.block_errors import MCS_SINR_DB, block_error_rate
from common.link.selection import data_elements


def gaussian(rng, *shape):
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0]


def literal_merit(layers, weights, offsets_db, fixed, elements, leaks):
    def merit(ranks):
        rows = np.concatenate([each[:rank] for each, rank in zip(layers, ranks, strict=True)]).swapaxes(0, 1)
        owner, count = np.repeat(np.arange(len(ranks)), ranks), sum(ranks)
        errors = np.diagonal(np.linalg.inv(np.eye(count) + rows @ rows.conj().mT / count), 0, 1, 2).real
        leaked = leaks[owner] * np.sum(np.abs(rows) ** 2, axis=-1) * (1 - np.array(ranks)[owner] / count)
        rates = np.log2(1 + 10 ** ((offsets_db[owner] - 2) / 10) * (1 / errors - 1) / (1 + leaked))
        return elements[count - 1] * np.sum(weights[owner] * np.minimum(rates, 8 * 948 / 1024))

    return merit


def literal_ranks(layers, weights, offsets_db, fixed, elements, leaks):
    merit, turns = literal_merit(layers, weights, offsets_db, fixed, elements, leaks), []

    def rate(ranks):
        return merit(ranks) / elements[sum(ranks) - 1] if any(ranks) else -1

    for first_layers_only in False, True:
        ranks = [len(each) * (ue < fixed) for ue, each in enumerate(layers)]
        turns += [ranks] if fixed else []
        while sum(ranks) < len(elements):
            open_ues = [ue for ue, rank in enumerate(ranks) if rank < (1 if first_layers_only else len(layers[ue]))]
            grown = max([[r + (k == ue) for k, r in enumerate(ranks)] for ue in open_ues] or [ranks], key=rate)
            if first_layers_only and rate(grown) <= rate(ranks):
                first_layers_only = False
            else:
                turns.append(ranks := grown)
    return max(turns, key=merit)


@pytest.mark.parametrize("seed", range(8))
def test_the_scheduler_makes_the_choice_that_its_equation_gives(seed):
    rng = np.random.default_rng(seed)
    layers = [gaussian(rng, rank, 3, 8) * 10 ** rng.uniform(-0.5, 1) for rank in (2, 1, 2, 2, 1, 3)]
    weights, offsets_db, leaks = rng.uniform(0.5, 2, 6), rng.uniform(-3, 3, 6), rng.uniform(0, 0.05, 6)
    arguments = layers, weights, offsets_db, seed % 3, [data_elements(count, 8) for count in range(1, 9)], leaks
    assert choose_ranks(*arguments) == literal_ranks(*arguments)


def test_the_overhead_grows_with_the_layers():
    assert [168 - data_elements(layers, 32, 5) for layers in (1, 6, 7, 12, 24)] == [47, 47, 59, 59, 59]


@pytest.mark.parametrize("bias_db", [-6, 4])
def test_the_outer_loop_settles_at_a_tenth(bias_db):
    rng, loop, errors = np.random.default_rng(0), OuterLoop(), []
    for _ in range(3000):
        mcs = choose_mcs(np.array([10.0]), loop.offset_db)
        errors.append(rng.random() < block_error_rate(10 + bias_db + 2 * rng.standard_normal(), mcs, 20_000))
        loop.update(errors[-1], mcs)
    assert np.mean(errors[500:]) == pytest.approx(0.1, abs=0.01)  # the offset's range over 2,500 steps of 0.5 dB


@pytest.mark.parametrize("success", [0.15, 0.9])
def test_harq_conserves_bits_and_keeps_its_times(success):
    rng, harq, received, given_up = np.random.default_rng(1), Harq(100_000), 0, 0
    for slot in range(3000):
        for block, decoded in harq.answers(slot):
            assert slot == block.last_slot + ACK_DELAY
            given_up += not decoded and block.transmissions == MOST_TRANSMISSIONS
        if block := harq.due(slot):
            assert slot >= block.last_slot + ROUND_TRIP and block.transmissions < MOST_TRANSMISSIONS
        elif harq.waiting:
            block = harq.new_block(5, 1, 120, int(rng.integers(100, 3000)))
        if block:
            decoded = rng.random() < success
            received += block.data * decoded
            harq.sent(block, slot, decoded)
        assert harq.waiting + harq.under_way + harq.acknowledged == 100_000
    assert harq.acknowledged == received == 100_000
    assert (given_up > 0) == (success < 0.5)


def test_the_receiver_gets_the_sinr_of_the_literal_mmse_irc():
    rng, cells, snr = np.random.default_rng(2), STRONG_INTERFERERS + 4, 50.0
    # Flat in each subband, and falling from cell to cell, so that the first is the serving one.
    channels = np.repeat(gaussian(rng, cells, 3, 2, 6), 4, axis=2) * 0.6 ** np.arange(cells)[:, None, None, None]
    ue, air = StoredUe(channels), Air(cells, (3, 8, 6), 4, 5)
    beams = [
        gaussian(rng, 2, 6, 1 + cell % 3 if cell else 4) / 5 if cell not in (2, 10) else None for cell in range(cells)
    ]
    for cell, precoder in enumerate(beams):
        air.send(cell, precoder)
    receiver = Receiver(air, ue, snr, 1e-3, [0])
    receiver.move(0)
    found = receiver.sinr(range(1, 3))
    for row in range(8):
        heard = [
            np.sqrt(snr) * h[:, row] @ p[row // 4] for h, p in zip(channels[:9], beams, strict=False) if p is not None
        ]
        everything = np.hstack(heard)
        for layer in 1, 2:
            others = np.delete(everything, layer, axis=1)
            covariance = others @ others.conj().T + (1 + snr * (ue.gains[9] + ue.gains[11])) * np.eye(3)
            wanted = np.vdot(everything[:, layer], np.linalg.solve(covariance, everything[:, layer])).real
            assert found[layer - 1, row] == pytest.approx(wanted, rel=1e-4)


def test_a_repeat_adds_its_sinr_to_the_first_transmissions():
    receiver = Receiver(Air(1, (1, 52, 2), 4, 1), StoredUe(np.ones((1, 1, 52, 2), complex)), 1, 1e-3, [0])
    grant = Grant("ue", TransportBlock(13, 1, 120, 20_496, 20_496), range(1), 120)
    short = np.full((1, 52), 10 ** ((MCS_SINR_DB[13] - 2) / 10))
    receiver.move(0)
    assert [receiver.decodes(grant, short) for _ in range(3)] == [False, True, False]


@pytest.mark.parametrize("seed", range(20))
def test_second_layers_on_offer_never_lower_the_schedulers_merit(seed):
    rng, elements = np.random.default_rng(seed), [data_elements(count, 8) for count in range(1, 9)]
    layers = [gaussian(rng, 2, 3, 8) * 10 ** rng.uniform(0, 1.5) for _ in range(6)]
    rest = rng.uniform(0.5, 2, 6), rng.uniform(-3, 3, 6), 0, elements, rng.uniform(0, 0.1, 6)
    merit = literal_merit(layers, *rest)
    assert merit(choose_ranks(layers, *rest)) >= merit(choose_ranks([each[:1] for each in layers], *rest)) * (1 - 1e-9)
