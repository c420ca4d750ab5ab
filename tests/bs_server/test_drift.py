import pytest

from common import TrainOptions, train
from common.core.packing import pack
from common.feedback.wire import channel_to_map
from tests.servers import SMALL, channels, small_model

FAR_ECHOES = SMALL.model_copy(update={"profile": "C", "delay_spread_ns": 600})


def send_samples(bs, cell, samples, first_slot):
    for slot, channel in enumerate(samples, first_slot):
        body = pack({"slot": slot, "channel": channel_to_map(channel)})
        answer = bs.ok("POST", f"/v1/cells/{cell}/ues/a/samples", content=body)
    return answer["monitor"]


def test_drift_is_flagged_from_samples_and_not_from_truth(bs, cell):
    bs.deploy(model := small_model(), cell, ["a"])
    bs.ok("PUT", f"/v1/cells/{cell}/policy", json={"window": 16})
    assert send_samples(bs, cell, channels(60), 0)["state"] == "steady"
    for slot, channel in enumerate(channels(20, config=FAR_ECHOES)):
        assert bs.report(cell, "a", model.encode(channel, slot=slot), truth=channel).is_success
    monitor = send_samples(bs, cell, channels(1), 59)  # a repeat
    assert (monitor["state"], monitor["samples"], monitor["events"]) == ("steady", 60, [])
    assert monitor["sample_bytes"] > 60 * 16 * 8 * 8

    assert send_samples(bs, cell, channels(20, config=FAR_ECHOES), 100)["state"] == "drift"
    assert [event["kind"] for event in send_samples(bs, cell, channels(20), 200)["events"]] == ["drift", "recovered"]
    assert bs.ok("GET", f"/v1/cells/{cell}")["model"] == model.id


@pytest.mark.parametrize(("fits_already", "outcome"), [(False, "swapped"), (True, "kept")])
def test_a_retrained_model_is_pushed_only_if_it_is_better(bs, cell, fits_already, outcome):
    before = SMALL.model_copy(update={"delay_spread_ns": 30})
    model = train(channels(2000, 1, FAR_ECHOES if fits_already else before), TrainOptions(codec="pca", ratio="1/4"))
    # A baseline that the model reconstructs exactly raises the alarm even where nothing better can be learned.
    baseline = [model.decode(model.encode(channel)).channel for channel in channels(8, 2, before)]
    bs.deploy(model, cell, ["a"], bits="float")
    bs.ok("PUT", f"/v1/cells/{cell}/policy", json={"window": 8, "retrain": True, "samples": 20})
    send_samples(bs, cell, baseline, 0)
    for slot, channel in enumerate(channels(40, 3, FAR_ECHOES), 100):
        if job := send_samples(bs, cell, [channel], slot)["job"]:
            break
    assert bs.finished(job)["state"] == "succeeded"
    assert [event["kind"] for event in bs.ok("GET", f"/v1/cells/{cell}/monitor")["events"]] == ["drift", outcome]
    assert (bs.ok("GET", f"/v1/cells/{cell}")["model"] == model.id) == fits_already
