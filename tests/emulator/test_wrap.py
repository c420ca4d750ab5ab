"""A user's functions and PyTorch modules as a model, and codecs that are registered without a package."""

import gc
import pickle
import threading
import warnings

import numpy as np
import pytest

import mlcf_link as ml
from common import FeedbackRate, Report, ReportError
from common.codecs import registry
from common.codecs.external.quantizer import LatentQuantizer
from tests.networks import needs_torch
from tests.pairs import AXES, TEST, TRAIN, literal_rows, literal_sgcs, principal_axes, reals, sign_pair, sign_sgcs
from tests.sweep_tasks import dask_cluster
from tests.toy_codecs import BeamCodec

pytestmark = pytest.mark.filterwarnings("error::mlcf_link.MlcfWarning")
LIKE = TRAIN[:60]
SCENARIO = {"slots": 3, "channel": {"preset": "urban"}}
STORED = {}
SHIFTS = np.arange(64) % 4


@pytest.fixture(scope="module")
def model():
    return ml.wrap(*sign_pair(), like=LIKE)


def linear_modules(axes, shape, offset=0.0):
    """With dropout, which would spoil every score if the modules ran as they do in training."""
    import torch
    from torch import nn

    encoder, decoder = nn.Linear(*axes.shape), nn.Linear(*axes.T.shape)
    encoder.weight.data, encoder.bias.data = torch.tensor(axes.T), torch.tensor(-offset * axes.sum(0))
    decoder.weight.data, decoder.bias.data = torch.tensor(axes), torch.full([len(axes)], offset)
    if len(shape) == 1:
        return nn.Sequential(encoder, nn.Dropout()), decoder
    return nn.Sequential(nn.Flatten(), encoder, nn.Dropout()), nn.Sequential(decoder, nn.Unflatten(1, shape))


@pytest.mark.parametrize("rank", [1, 2])
def test_a_latent_of_zeros_and_ones_costs_a_bit_a_value_for_each_layer(model, rank):
    result = ml.evaluate(model, 1e-6 * TEST, rank=rank)
    assert (result.payload_bits, result.nmse_db) == (64 * rank, None)
    assert result.sgcs == pytest.approx(sign_sgcs(TEST, rank), abs=1e-5)
    sent = sign_pair()[0](literal_rows(TEST[:1], rank)[0])
    assert model.encode(TEST[0], FeedbackRate(rank=rank)).payload == np.packbits(sent).tobytes()


@needs_torch
@pytest.mark.parametrize(
    ("input_axes", "order", "shape"),
    [("reim,tx,subband", (0, 3, 2, 1), (2, 32, 13)), ("subband,tx,reim", (0, 1, 2, 3), (832,))],
)
def test_modules_score_what_numpy_says(input_axes, order, shape):
    axes = principal_axes(reals(literal_rows(TRAIN)[:, 0]).transpose(order), 100)
    true = literal_rows(TEST)[:, 0]
    inputs = reals(true).transpose(order)
    outputs = (inputs.reshape(len(true), -1) @ axes @ axes.T).reshape(inputs.shape)
    expected = literal_sgcs(true, outputs.transpose(np.argsort(order)) @ [1, 1j])
    encoder, decoder = linear_modules(axes, shape)
    for bits, size, tolerance in ("float", 3200, 1e-5), (8, 800, 2e-3):
        result = ml.evaluate(ml.wrap(encoder, decoder, like=LIKE, input_axes=input_axes, bits=bits), TEST)
        assert (result.payload_bits, result.sgcs) == (size, pytest.approx(expected, abs=tolerance))
    assert encoder.training


def in_angle_and_delay(channels):
    """CsiNet's images, [image, reim, angle, delay], without its 0.5."""
    return reals(np.fft.ifft2(channels, norm="ortho")[..., :32, :].reshape(-1, 32, 32)).transpose(0, 3, 2, 1)


@needs_torch
@pytest.mark.parametrize("gain", [True, False])
def test_a_pair_in_the_layout_of_csinet_scores_what_numpy_says(gain):
    axes = principal_axes(in_angle_and_delay(TRAIN[:100]), 200)
    images = in_angle_and_delay(TEST)
    kept = (images.reshape(len(images), -1) @ axes @ axes.T).reshape(images.shape).transpose(0, 3, 2, 1) @ [1, 1j]
    decoded = np.fft.fft2(np.pad(kept, [(0, 0), (0, 20), (0, 0)]), norm="ortho").reshape(TEST.shape)
    errors = np.sum(np.abs(decoded - TEST) ** 2, (1, 2, 3)) / np.sum(np.abs(TEST) ** 2, (1, 2, 3))
    layout = {"input": "angle-delay", "input_axes": "reim,angle,delay", "input_offset": 0.5, "input_scale": 0.02}
    model = ml.wrap(*linear_modules(axes, (2, 32, 32), 0.5), like=LIKE, bits="float", gain=gain, **layout)
    result = ml.evaluate(model, TEST * (1e-5 if gain else 1))
    assert result.payload_bits == 16 * gain + 4 * 200 * 32
    assert result.nmse_db == pytest.approx(10 * np.log10(errors.mean()), abs=1e-3)


def test_a_file_of_csinet_reaches_the_pair_as_it_is_stored(tmp_path):
    stored = (0.5 + 0.02 * in_angle_and_delay(TRAIN[:10])).astype(np.float32)
    np.save(tmp_path / "ht.npy", stored.reshape(-1, 2048))
    seen = []

    def encode(images):
        seen.append(images)
        return images.reshape(len(images), -1)

    layout = {"input": "angle-delay", "input_axes": "reim,tx,delay", "gain": False}
    with warnings.catch_warnings(action="ignore"), ml.read(tmp_path / "ht.npy", layout="csinet") as csi:
        ml.encode(ml.wrap(encode, lambda latent: latent, like=csi, bits=8, **layout), csi[:1])
    assert seen[-1] == pytest.approx(stored[:1], abs=1e-6)


def test_a_pair_may_take_all_rx_antennas_at_once():
    pair = (lambda h: h.reshape(len(h), 4 * 52 * 32 * 2)), (lambda latent: latent)
    model = ml.wrap(*pair, like=LIKE[:10], input="channel", input_axes="tx,rx,subcarrier,reim", bits="float")
    assert ml.decode(model, ml.encode(model, TEST[:2])) == pytest.approx(TEST[:2], abs=1e-5)
    with pytest.raises(ml.DataError, match="takes 4 rx antennas at once, but the CSI has 2"):
        ml.encode(model, TEST[:, :2])


@pytest.mark.parametrize(("bits", "error"), [(1, 0.3634), (2, 0.1175), (3, 0.03454), (4, 0.009497)])
def test_the_quantizer_reaches_the_error_that_max_gives_for_a_gaussian(bits, error):
    spread = np.geomspace(0.01, 100, 50)
    fitted, fresh = 3 + spread * np.random.default_rng(0).standard_normal((2, 4000, 50))
    quantizer = LatentQuantizer.fit(fitted, bits)
    assert np.mean(((quantizer.values(quantizer.indices(fresh)) - fresh) / spread) ** 2) == pytest.approx(
        error, rel=0.03
    )


def test_levels_of_the_encoder_s_own_are_sent_exactly():
    levels = np.array([-3, -0.1, 0.2, 0.3, 7], np.float32)
    latents = np.random.default_rng(0).choice(levels, (100, 9)).astype(float)
    quantizer = LatentQuantizer.fit(latents, 6)
    assert quantizer.bits == 3 and np.array_equal(quantizer.values(quantizer.indices(latents)), latents)
    encode, decode = sign_pair()
    with pytest.warns(ml.MlcfWarning, match="takes only 5 values.*`bits=3`"):
        ml.wrap(lambda rows: (encode(rows) + SHIFTS) ** 0.5, lambda z: decode(z**2 - SHIFTS), like=LIKE, bits=1)


def test_quantizing_again_does_not_hide_that_a_pair_is_useless():
    encode, _ = sign_pair()
    weakest = np.linalg.svd(literal_rows(LIKE).reshape(-1, 32))[2][-1]
    with pytest.warns(ml.MlcfWarning) as caught:
        ml.wrap(lambda rows: np.sqrt(encode(rows) + SHIFTS), lambda z: np.tile(weakest, (len(z), 13, 1)), like=LIKE)
    said = " ".join(str(each.message) for each in caught)
    assert "quantized again" in said and "no better than sending nothing" in said


def test_a_report_does_not_depend_on_its_batch():
    def encode(rows):  # as a library that rounds differently for one row and for many
        return (rows.reshape(len(rows), 832) @ AXES) * np.float32(1 + 3e-6 * (len(rows) > 1))

    model = ml.wrap(encode, lambda latent: latent @ AXES.T, like=LIKE, input_axes="subband,tx,reim", bits=14)
    assert model.spec.settings["batch"] > 1
    assert [report.payload for report in ml.encode(model, TEST)] == [model.encode(h).payload for h in TEST]


def test_a_pair_that_mixes_a_batch_gets_one_input_at_a_time():
    encode, decode = sign_pair()
    model = ml.wrap(encode, lambda latent: decode(latent) + (len(latent) > 1) * decode(latent[::-1]), like=LIKE)
    assert ml.evaluate(model, TEST).sgcs == pytest.approx(sign_sgcs(TEST), abs=1e-5)


def last_input():
    held = []
    return (lambda rows: held.append(rows) or np.ones((len(rows), 1))), lambda latent: held[-1]


def by_position():
    held = []
    return (lambda rows: held.extend(rows) or np.arange(len(held))[-len(rows) :, None]), lambda z: np.array(held)[
        z[:, 0].astype(int)
    ]


def by_key_in_a_global():
    def encode(rows):
        STORED.update(zip(map(bytes, latent := sign_pair()[0](rows)), rows, strict=True))
        return latent

    return encode, lambda latent: np.array([STORED.get(bytes(row), np.ones((13, 32), complex)) for row in latent > 0])


@pytest.mark.parametrize("pair", [last_input, by_position, by_key_in_a_global])
def test_a_pair_that_passes_anything_round_the_payload_is_refused(pair):
    with pytest.raises(ml.ModelError, match=r"round the payload|keep no state"):
        ml.wrap(*pair(), like=LIKE)


def wideband_phase(rows):
    wideband = np.linalg.svd(rows).Vh[:, :1]
    wideband = wideband * np.exp(-1j * np.angle(wideband[..., :1]))
    return rows * np.exp(-1j * np.angle(np.sum(rows * wideband.conj(), -1, keepdims=True)))


@pytest.mark.parametrize(
    ("as_learned", "remedy", "said"),
    [
        (lambda v: reals(v.conj()), {"conjugate": True}, "`conjugate`"),
        (lambda v: reals(v.reshape(-1, 13, 2, 8, 2).swapaxes(3, 4)), {"swap_ports": "2,8,2"}, '`swap_ports="2,8,2"`'),
        (lambda v: reals(v).transpose(0, 3, 2, 1), {"input_axes": "reim,tx,subband"}, '`input_axes="reim,tx,subband"`'),
        (lambda v: reals(v) + 0.5, {"input_offset": 0.5}, "`input_offset=0.5`"),
        (lambda v: reals(wideband_phase(v)), {"phase": "wideband"}, '`phase="wideband"`'),
    ],
)
def test_another_convention_is_named_with_a_remedy_that_works(as_learned, remedy, said):
    """The pair answers with the nearest input that it has learned, which only the right convention finds."""
    known = as_learned(literal_rows(LIKE[:32])[:, 0]).reshape(32, 832)

    def encode(inputs):
        return np.eye(32)[np.argmin(((inputs.reshape(-1, 1, 832) - known) ** 2).sum(-1), axis=1)]

    pair, layout = (encode, lambda latent: latent @ known), {"like": LIKE[:32], "input_axes": "subband,tx,reim"}
    if "phase" in remedy:  # the nearest one is the same in any phase, so this pair asks for a match
        pair = (
            lambda x: encode(x) * (np.abs(x.reshape(-1, 832) - encode(x) @ known).max(1, keepdims=True) < 0.01),
            lambda z: z @ known + 1e-3,
        )
    with pytest.warns(ml.MlcfWarning, match=f"but 1.00 with {said}"):
        ml.wrap(*pair, **layout)
    assert ml.wrap(*pair, **layout | remedy).training["validation"]["sgcs"] == pytest.approx(1, abs=1e-3)


def test_a_decoder_that_gives_the_conjugate_is_named():
    pair = (lambda rows: reals(rows).reshape(-1, 832)), lambda latent: latent.reshape(-1, 13, 32, 2) @ [1, -1j]
    with pytest.warns(ml.MlcfWarning, match="return the conjugate"):
        ml.wrap(*pair, like=LIKE, bits=8)


@pytest.mark.parametrize(
    ("pair", "options", "words"),
    [
        (
            (sign_pair()[0], lambda z: np.ones((len(z), 32, 13), complex)),
            {},
            r"gave complex128 \[1, 32, 13\].*\[batch, 13, 32\]",
        ),
        ((sign_pair()[0], lambda z: np.ones((len(z), 13, 32))), {}, r"gave float64 \[1, 13, 32\].*complex \[batch, 13"),
        ((lambda rows: rows[:, 0], None), {}, "two functions"),
        ((lambda rows: rows, abs), {}, r"encoder gave complex64 \[1, 13, 32\].*real \[batch, \.\.\.\].*`input_axes`"),
        ((lambda rows: (rows, rows), abs), {}, "outputs 0, 1: say with `encoder_output`"),
        ((lambda rows: {"z": rows}, abs), {"encoder_output": "y"}, "outputs 'z': `encoder_output` cannot be 'y'"),
        ((lambda rows: None, abs), {}, "gave a NoneType"),
        ((lambda rows, state: rows.real, abs), {"recurrent": True}, "its result and then its new state"),
        ((sign_pair()[0], lambda z: np.full((len(z), 13, 32), np.nan * 1j)), {}, "the decoder gave NaN"),
        (sign_pair(), {"layout": "csinet"}, "give it to `read`"),
        ((lambda rows: 1 / 0, abs), {}, r"failed on complex64 \[1, 13, 32\]: ZeroDivisionError"),
        ((lambda rows: np.full((1, 2), np.nan), abs), {}, "NaN"),
        (sign_pair(), {"input_axes": "tx,reim"}, "names subband, tx"),
        (sign_pair(), {"input_shape": (400,)}, r"takes \[batch, 400\], but the CSI gives \[batch, 13, 32\]"),
        (sign_pair(), {"swap_ports": "4,4"}, "does not multiply to 32"),
        (sign_pair(), {"taps": 4}, "angle-delay"),
        (sign_pair(), {"bits": 0}, "bits must be"),
        (sign_pair(), {"ofset": 1}, "no such key"),
    ],
)
def test_a_mistake_names_what_came_and_what_was_wanted(pair, options, words):
    with pytest.raises(ml.MlcfError, match=words):
        ml.wrap(*pair, like=LIKE, **options)


def with_tensors(rows):
    return rows.real.flatten(1)[:, :4]


@needs_torch
@pytest.mark.parametrize(
    ("encode", "words"),
    [
        (lambda rows: (with_tensors(rows), rows), "gives the outputs 0, 1"),
        (lambda rows: {"code": with_tensors(rows), "rows": rows}, "gives the outputs 'code', 'rows'"),
        (lambda rows: with_tensors(rows).reshape(-1, 1), r"gave float32 \[4, 1\]"),
    ],
)
def test_a_wrong_result_is_not_hidden_by_a_call_of_another_kind(encode, words):
    import torch  # noqa: F401

    with pytest.raises(ml.ModelError, match=words) as caught:
        ml.wrap(encode, abs, like=LIKE)
    assert "failed" not in str(caught.value)


@needs_torch
def test_a_function_that_always_raises_has_each_cause_named_or_only_the_declared_one():
    import torch

    table = torch.nn.Embedding(2, 1)
    pair = with_tensors, lambda indices: table(indices)
    with pytest.raises(ml.ModelError, match=r"With tensors, .*Long.*\nWith NumPy arrays, .*`tensors`"):
        ml.wrap(*pair, like=LIKE)
    with pytest.raises(ml.ModelError, match=r"^the decoder failed .*Long[^\n]*$") as caught:
        ml.wrap(*pair, like=LIKE, tensors=True)
    assert isinstance(caught.value.__cause__, RuntimeError)


@needs_torch
@pytest.mark.parametrize(("tensors", "kind"), [(True, "Tensor"), (False, "ndarray"), (None, "ndarray")])
def test_a_function_that_takes_both_kinds_gets_the_declared_one(tensors, kind):
    import torch  # noqa: F401

    seen = set()

    def flat(values):
        seen.add(type(values).__name__)
        return values.reshape(len(values), -1)

    model = ml.wrap(flat, flat, like=LIKE[:10], input_axes="subband,tx,reim", bits=8, tensors=tensors)
    assert seen == {kind} and "tensors" not in model.spec.settings["layout"]


def test_any_payload_is_decoded_or_refused(model):
    report = model.encode(TEST[0])
    assert model.decode(Report(model.id, 0, report.shape, report.rate, bytes(8))).payload_bits == 64
    for length in 0, 7, 9, 10:
        with pytest.raises(ReportError, match="need 8"):
            model.decode(Report(model.id, 0, report.shape, report.rate, bytes(length)))
    with pytest.raises(ml.SettingsError, match="size was set when it was wrapped"):
        ml.evaluate(model, TEST, budget=32)


def test_a_layer_that_the_channel_lacks_does_not_stop_a_pair_that_divides_by_its_length():
    def encode(rows):
        with np.errstate(invalid="ignore"):
            return reals(rows / np.linalg.norm(rows, axis=-1, keepdims=True)).reshape(-1, 832)

    model = ml.wrap(encode, lambda latent: latent.reshape(-1, 13, 32, 2) @ [1, 1j], like=LIKE, bits="float")
    one_path = np.broadcast_to(TEST[:, :1, :1], TEST.shape)
    with warnings.catch_warnings(action="ignore"):
        assert ml.evaluate(model, one_path, rank=2).sgcs_layers == pytest.approx([1])


def test_scoring_on_what_it_was_given_is_cautioned(model):
    with pytest.warns(ml.MlcfWarning, match="trained on this data"):
        ml.evaluate(model, LIKE[10:])
    with pytest.warns(ml.MlcfWarning, match="mine: the model was trained on this data"):
        ml.compare(LIKE, codecs=[], models={"mine": model}, jobs=1)


def test_it_runs_in_compare_scenarios_and_the_network_on_workers(model):
    with warnings.catch_warnings(action="ignore"):
        compared = ml.compare(LIKE, test=TEST, codecs="type1", ports="8x2", models={"a": model}, rank=[1, 2], jobs=2)
        swept = ml.run(SCENARIO, model=model, sweep={"rank": [1, "auto"]}, jobs=2).to_dict()["runs"]
        varied = ml.run(SCENARIO | {"variants": {"mine": {"training": {"model": model}}}}, jobs=1).to_dict()["runs"]
        (row,) = ml.network(model={"a": model}, ues_per_cell=1, slots=5, warm_up=6, drops=2, jobs=2).results
    points = compared.to_dict()["codecs"][1]["points"]
    assert [p["sgcs"]["mean"] for p in points] == pytest.approx([sign_sgcs(TEST, 1), sign_sgcs(TEST, 2)], abs=1e-5)
    assert swept[0]["payload_bits"] == 64 and swept[1]["payload_bits"] >= 66 and varied[0]["sgcs"] == swept[0]["sgcs"]
    assert row["payload_bits"] == 64 + row["cqi_bits"]


def test_a_worker_gets_the_pair_with_its_weights_of_the_moment(model):
    from common.evaluation.scoring import evaluate
    from emulator.sweep.store import unpack_result
    from emulator.sweep.task import Task
    from emulator.sweep.worker import Worker

    axes, worker = AXES.copy(), Worker()
    model = ml.wrap(*sign_pair(axes), like=LIKE)
    try:
        assert worker.wait_until_started()
        for _ in range(2):
            scores = unpack_result(worker.perform(Task("", evaluate, (model, TEST), codec=model.spec.codec)))
            assert scores["sgcs"] == ml.evaluate(model, TEST).sgcs
            axes[:, 8:] = 0
    finally:
        worker.stop()
    assert scores["sgcs"] != pytest.approx(sign_sgcs(TEST), abs=1e-3)


def test_no_figure_is_kept_from_before_the_weights_changed(tmp_path):
    axes = AXES.copy()
    model = ml.wrap(*sign_pair(axes), like=LIKE)
    for _ in range(2):
        result = ml.compare(LIKE, test=TEST, codecs=[], models={"mine": model}, out=tmp_path, jobs=1).to_dict()
        assert result["codecs"][0]["points"][0]["sgcs"]["mean"] == pytest.approx(ml.evaluate(model, TEST).sgcs)
        axes[:, 8:] = 0


def test_a_pair_that_cannot_be_copied_runs_as_one_job():
    (encode, decode), lock = sign_pair(), threading.Lock()
    model = ml.wrap(encode, lambda latent: lock and decode(latent), like=LIKE)
    with pytest.warns(ml.MlcfWarning, match="one job"):
        result = ml.compare(LIKE, test=TEST, codecs=[], models={"mine": model}, jobs=2).to_dict()
    assert result["codecs"][0]["points"][0]["sgcs"]["mean"] == pytest.approx(sign_sgcs(TEST), abs=1e-5)


def test_a_pair_lives_as_long_as_its_model_or_a_pickle_of_it(tmp_path):
    model = ml.wrap(*sign_pair(AXES[:, :9]), like=LIKE)
    name, stored, report = model.spec.codec, pickle.dumps(model), model.encode(TEST[0])
    with pytest.raises(ml.ModelError, match="holds no code"):
        ml.save_model(model, tmp_path / "model")
    del model
    gc.collect()
    assert not registry.is_local(name) and not list(tmp_path.iterdir())
    assert pickle.loads(stored).decode(report).payload_bits == 9


def test_a_registered_codec_needs_no_package_not_even_on_a_cluster(model, monkeypatch, tmp_path):
    monkeypatch.setattr(registry, "_registered", {})
    try:
        ml.register_codec("my-beams", type("Mine", (BeamCodec,), {}))
        alone = ml.evaluate(ml.train(LIKE, codec="my-beams"), TEST).sgcs
        with warnings.catch_warnings(action="ignore"), dask_cluster(tmp_path) as address:
            codecs = ml.compare(LIKE, test=TEST, codecs="my-beams", models={"a": model}, cluster=address).codecs
        assert [each["points"][0]["sgcs"]["mean"] for each in codecs] == pytest.approx(
            [alone, sign_sgcs(TEST)], abs=1e-5
        )
        scenario = SCENARIO | {"training": {"codec": "my-beams", "snapshots": 40}}
        assert ml.run(scenario, jobs=1)["codec"] == "my-beams"
        with pytest.raises(ml.MlcfError, match="lacks the registered codec"):
            ml.run(scenario, link="http", jobs=1)
        for name, codec, words in ("atlas", BeamCodec, "built-in"), ("a b", BeamCodec, "letters"), ("f", abs, "wrap"):
            with pytest.raises(ml.SettingsError, match=words):
                ml.register_codec(name, codec)
    finally:
        registry.installed_codecs.cache_clear()
        registry.option_owners.cache_clear()
