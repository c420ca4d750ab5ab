"""The UE's loop, on a cell in this process."""

import numpy as np
import pytest
from common.cell.cell import Cell

from common import FeedbackRate, TrainOptions, evaluate, train
from common.core.snapshots import as_snapshots
from common.evaluation.series import Conditions
from common.feedback.reporter import Reporter
from tests.servers import channels


@pytest.fixture(scope="module")
def model(toy_codecs):
    return train(channels(20), TrainOptions(codec="delta", memory=True), baselines=False)


def run(model, slots, *, delay, period, restart_before=None):
    ue, cells, sent, arrivals = Reporter(delay=delay), [Cell(model)], [], []
    for slot in range(slots):
        if slot == restart_before:
            cells.append(Cell(model))
        if slot % period == 0:
            sent.append(ue.encode(model.encoder, FeedbackRate(), channels(1, slot)[0], slot, period=period))
            ue.send(sent[-1], lambda report: cells[-1].receive("ue", report.to_bytes()))
        arrivals += [(slot, arrival) for arrival in ue.deliver(slot)]
    return sent, arrivals


def test_a_receipt_counts_for_the_report_of_the_slot_in_which_it_arrives(model):
    sent, arrivals = run(model, 5, delay=2, period=2)
    assert [slot for slot, _ in arrivals] == [2, 4]
    assert [report.base for report in sent] == [None, *(arrival.receipt.memory for _, arrival in arrivals)]


def test_a_refused_report_is_sent_again_afresh_and_is_late_again(model):
    _, (_, (refused_in, refusal), (resent_in, again)) = run(model, 10, delay=2, period=5, restart_before=4)
    assert (refused_in, refusal.receipt, resent_in) == (7, None, 9)
    assert (again.report, again.report.base, again.report.slot) == (refusal.resent, None, 5)


def test_a_refused_report_is_not_sent_again_if_a_newer_one_is_under_way(model):
    sent, arrivals = run(model, 12, delay=3, period=1, restart_before=6)
    refused = [arrival for _, arrival in arrivals if arrival.receipt is None]
    assert refused and not any(arrival.resent for arrival in refused)
    assert arrivals[-1][1].receipt and len(sent) == 12


def test_a_lost_report_costs_its_bits_and_leaves_the_cell_as_it_was(model):
    track = as_snapshots(channels(6)[None])
    lossy = evaluate(model, track, conditions=Conditions(loss=1))
    assert lossy["payload_bits"] == evaluate(model, track)["payload_bits"] == 8 * np.prod(track.shape[1:])
    first = model.decode(model.encode(track[:1][0]))
    assert lossy["nmse_db"] == pytest.approx(10 * np.log10(np.mean([first.error(h) for h in track[:]])))
