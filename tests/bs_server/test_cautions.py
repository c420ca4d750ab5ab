"""The API says what the commands say about data and figures."""

import io

import numpy as np
import pytest

from common import TrainOptions, train
from common.cautions.figures import ONE_ANTENNA, TOO_ALIKE
from tests.servers import channels, problem, small_model


def as_file(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


def test_an_upload_takes_the_readers_options_and_its_caution_reaches_the_training(bs):
    clean = channels(60)[:, 0]
    content = as_file(np.insert(clean, 0, 9, axis=1).reshape(60, -1) + 40 + 40j)
    query = {"reshape": f"-1,{clean.shape[1] + 1},8", "axes": "snapshot,subcarrier,rx", "uplink": "true"}
    query |= {"drop_subcarriers": "0", "port_order": "interleaved"}
    dataset = bs.ok("POST", "/v1/datasets", content=content, params=query)
    assert (dataset["subcarriers"], dataset["tx"]) == clean.shape[1:]
    job = bs.finished(bs.ok("POST", "/v1/trainings", json={"dataset": dataset["id"], "codec": "pca"})["id"])
    assert job["result"]["cautions"] == dataset["cautions"] and "`offset=auto`" in dataset["cautions"][0]
    assert job["result"]["giveaway"]["share"] > 0.99
    assert bs.ok("POST", "/v1/datasets", content=content, params=query | {"offset": "40"})["cautions"] == []
    assert "offset" in problem(bs.http.post("/v1/datasets", content=content, params={"offset": "half"}), 422)


def test_a_receipt_has_no_direction_for_one_antenna(bs, cell):
    single = channels(60)[..., :1]
    model = train(single[:50], TrainOptions(codec="pca"))
    bs.deploy(model, cell, ["ue"])
    receipt = bs.report(cell, "ue", model.encode(single[55]), single[55]).json()
    assert (receipt["rho"], receipt["sgcs"], receipt["cautions"]) == (None, None, [ONE_ANTENNA])
    assert receipt["nmse_db"] < 0


def test_precoding_gives_no_share_for_ues_that_are_alike(bs, cell):
    model, beams = small_model(), np.exp(2j * np.pi * np.outer([0, 0.01, 4], np.arange(8)) / 8)
    truths = dict(zip("abc", channels(1)[0, :, :, :1] * beams[:, None, None], strict=True))
    bs.deploy(model, cell, list(truths))
    for name, truth in truths.items():
        bs.report(cell, name, model.encode(truth), truth)
    alike, apart = (bs.ok("POST", f"/v1/cells/{cell}/precode", json={"ues": list(ues)}) for ues in ("ab", "ac"))
    assert (alike["se"][0]["share"], alike["cautions"]) == (None, [TOO_ALIKE])
    point = apart["se"][0]
    assert (point["share"], apart["cautions"]) == (point["achieved"] / point["perfect"], [])
    gains = np.abs(truths["a"][0, :, 0]) ** 2
    assert point["single_user"] == pytest.approx(np.log2(1 + 10 * 8 * gains / gains.mean()).mean())


@pytest.mark.parametrize("bits", ["4", 4.0, "4.0"])
def test_bits_in_any_spelling(bs, cell, bits):
    bs.deploy(small_model(), cell)
    assert bs.ok("PUT", f"/v1/cells/{cell}/model", json={"model": small_model().id, "bits": bits})["bits"] == 4
