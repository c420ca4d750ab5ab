"""A codec's memory over real HTTP: whatever happens to either end, the BS decodes what the UE meant."""

import numpy as np
import pytest

from common import FeedbackRate, TrainOptions, train
from common.channel import draw_tracks
from common.core.packing import unpack
from common.feedback.memory import MAX_STATES, UeMemory
from common.feedback.wire import channel_from_map
from tests.servers import SMALL, RedisServer, Station, channels, problem
from ue_client import UE

pytestmark = pytest.mark.usefixtures("toy_codecs")


def track(times):
    slow = SMALL.model_copy(update={"speed_kmh": 5})
    return draw_tracks(slow, 1, np.arange(times) * 5e-3, np.random.default_rng(1))[0]


def with_memory(codec, seed, **options):
    return train(channels(120, seed), TrainOptions(codec=codec, memory=True, seed=seed, **options), baselines=False)


def held_by(bs, cell="default"):
    answer = bs.http.get(f"/v1/cells/{cell}/ues/a/csi", headers={"Accept": "application/msgpack"})
    return channel_from_map(unpack(answer.content)["csi"])


@pytest.mark.parametrize(
    ("codec", "rates"),
    [
        ("delta", [FeedbackRate(), FeedbackRate(rank="auto")]),
        ("atlas", [FeedbackRate(budget=128), FeedbackRate(budget=96)]),
    ],
)
def test_kills_replicas_and_a_swap_never_give_a_wrong_channel(tmp_path, codec, rates):
    models, rng = [with_memory(codec, seed) for seed in (0, 1)], np.random.default_rng(0)
    with (
        RedisServer(tmp_path) as server,
        Station(tmp_path / "one", redis=server.url) as one,
        Station(tmp_path / "two", redis=server.url) as two,
    ):
        model, rate, memory = models[0], rates[0], UeMemory()
        one.deploy(model, ues=["a"], **rate.as_dict())
        states, sent, outcomes = {None: None}, [], []
        for slot, channel in enumerate(track(70)):
            if slot == 15:
                one.kill()
                one.start()
            if slot == 25:
                two.deploy(model := models[1], **rate.as_dict())
            if slot == 35:
                rate = rates[1]
            if slot == 45:
                memory = UeMemory()
            if slot == 55:  # the store forgets this UE
                two.ok("DELETE", "/v1/cells/default/ues/a")
                two.ok("PUT", "/v1/cells/default/ues/a")
            report = memory.encode(model.encoder, channel, rate, slot=slot)
            own_copy = model.decode(report, states[report.base])
            states[memory.latest_name] = own_copy.state
            sent.append(report)
            if rng.random() < 0.2:
                continue
            answer = (one, two)[slot % 2].report("default", "a", report)
            if answer.status_code != 200:
                assert "start afresh" in problem(answer, 409)
                memory.refused(report)
                outcomes.append("refused")
                continue
            outcomes.append("built" if report.base else "fresh")
            assert answer.json()["memory"] == memory.latest_name
            if rng.random() < 0.8:
                memory.acknowledge(answer.json()["memory"])
            again = (two, one)[slot % 2].report("default", "a", sent[-min(rng.integers(1, 5), len(sent))])
            assert again.status_code == 409 or again.json()["memory"] is None
            np.testing.assert_allclose(held_by((two, one)[slot % 2]), own_copy.channel, rtol=1e-5, atol=1e-6)
    assert outcomes.count("refused") == 1
    assert outcomes.count("built") > 3 * outcomes.count("fresh") >= 15


def test_a_ue_recovers_by_itself_and_its_states_are_bounded(tmp_path):
    model = with_memory("delta", 0)
    with Station(tmp_path) as bs:
        bs.deploy(model)
        with UE(bs.url, "a") as ue:
            first, second, third, *rest = track(3 + 3 * MAX_STATES)
            receipts = [ue.report(first), ue.report(second)]
            assert [receipt["base"] for receipt in receipts] == [None, receipts[0]["memory"]]
            bs.ok("DELETE", "/v1/cells/default/ues/a")
            bs.ok("PUT", "/v1/cells/default/ues/a")
            receipt = ue.report(third)
            assert (receipt["base"], receipt["refused_bits"]) == (None, receipt["payload_bits"])
        fresh = [model.encode(channel, slot=10 + slot) for slot, channel in enumerate(rest)]
        for report in fresh:
            bs.report("default", "a", report).raise_for_status()

        def status_on(earlier):
            report, _ = model.encoder.step(first, slot=99, state=model.decode(earlier).state)
            return bs.report("default", "a", report).status_code

        assert (status_on(fresh[-MAX_STATES - 1]), status_on(fresh[-MAX_STATES])) == (409, 200)
