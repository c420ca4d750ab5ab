"""Pairs as people write them: quantized without saying so, split with lambdas, and with more than one result."""

from collections import namedtuple
from functools import partial

import numpy as np
import pytest

import mlcf_link as ml
from common import Model, ReportError
from common.cautions.causes import _offset
from common.codecs import registry
from tests.networks import needs_torch
from tests.pair_kinds import KINDS, Kind, Pair, vector_quantized
from tests.pairs import AXES, TEST, TRAIN, literal_rows, literal_sgcs, reals, sign_pair, sign_sgcs
from tests.toy_codecs import DeltaCodec, DeltaEncoder

pytestmark = pytest.mark.filterwarnings("error::mlcf_link.MlcfWarning")
LIKE = TRAIN[:8]
wrap = partial(ml.wrap, like=LIKE, input_axes="subband,tx,reim")


def own_sgcs(pair):
    return pytest.approx(literal_sgcs(literal_rows(TEST), Kind([pair], {}).loop(TEST, 1)), abs=1e-5)


def test_indices_without_levels_are_sent_exactly_or_refused():
    pair = vector_quantized(1024)
    halves = pair.encode, lambda indices: pair.decode(indices.astype(int))
    with pytest.raises(ml.ModelError, match=r"which 2 bits cannot send exactly.*`levels`"):
        wrap(*halves)
    for bits in 10, 16, "float":  # the CSI at hand uses at most 64 of the words
        result = ml.evaluate(wrap(*halves, bits=bits), TEST)
        assert (result.payload_bits, result.sgcs) == (80, own_sgcs(pair))


def test_an_index_beyond_all_that_were_seen_is_refused_and_never_replaced():
    pair, more = vector_quantized(16), [0]
    model = wrap(lambda x: pair.encode(x) + more[0], lambda k: pair.decode(k.astype(int) % 16), bits=8)
    more[0] = 16
    with pytest.raises(ml.ModelError, match=r"cannot be sent exactly.*`levels`"):
        ml.evaluate(model, TEST)


def test_values_with_levels_of_their_own_cost_what_they_hold():
    levels, axes = np.tile([8, 4, 2, 2], 8), AXES[:, :32]
    edges = np.quantile(reals(literal_rows(TRAIN[:64])).reshape(-1, 832) @ axes, np.arange(1, 8) / 8, axis=0)

    def encode(x):  # as many of the CSI at hand fall on each level
        return (((x.reshape(len(x), 1, -1) @ axes > edges).sum(1) * levels // 8) + 0.5) / levels

    pair = Pair(encode, lambda z: (z - 0.5) @ axes.T, levels, [])
    result = ml.evaluate(wrap(pair.encode, pair.decode, like=TRAIN[:64]), TEST)
    assert (result.payload_bits, result.sgcs) == (56, own_sgcs(pair))


def test_integers_with_fewer_levels_than_their_bits_are_pointed_to_levels():
    pair = KINDS["mixed"].pairs[0]
    with pytest.warns(ml.MlcfWarning, match=r"with `levels`.* in about (7\d|80) bits, and they now take 96"):
        wrap(pair.encode, lambda z: pair.decode(np.int64(z)), like=TRAIN[:, :1], bits=3)


@pytest.mark.parametrize(
    ("returned", "output"),
    [
        (lambda z: (np.float32(0.1), z), None),
        (lambda z: {"loss": 0.1, "code": z}, None),
        (lambda z: [z[:, :1], z], 1),
        (lambda z: {"soft": z[:, :1], "code": z}, "code"),
        (lambda z: namedtuple("Output", "soft code")(z[:, :1], z), "code"),
    ],
)
def test_one_of_several_results_counts_and_a_latent_keeps_its_shape(returned, output):
    encode, decode = sign_pair()
    halves = (lambda v: returned(encode(v).reshape(-1, 64, 1, 1))), lambda z: returned(decode(z[:, :, 0, 0]))
    model = ml.wrap(*halves, like=LIKE, encoder_output=output, decoder_output=output)
    assert ml.evaluate(model, TEST).sgcs == pytest.approx(sign_sgcs(TEST), abs=1e-5)


def test_csi_in_fortran_order_gives_the_same_model_and_stays_as_it_was():
    def encode(rows):
        latent, rows[:] = sign_pair()[0](rows), 0
        return latent

    like = np.asfortranarray(LIKE)
    models = [ml.wrap(encode, sign_pair()[1], like=each) for each in (like, LIKE)]
    assert models[0].training["validation"] == models[1].training["validation"] and np.array_equal(like, TRAIN[:8])


def test_a_decoder_that_gives_zeros_or_nan_is_named():
    encode, decode = sign_pair()
    with pytest.warns(ml.MlcfWarning) as caught:
        ml.wrap(encode, lambda z: 0 * decode(z), like=LIKE)
    assert "decoder gives zeros for every latent" in str(caught[0].message) and "input_" not in str(caught[-1].message)
    factor = [1]
    model = ml.wrap(encode, lambda z: factor[0] * decode(z), like=LIKE)
    factor[0] = np.nan
    with pytest.raises(ReportError, match="the decoder gave NaN"):
        ml.evaluate(model, TEST)


def test_an_offset_that_is_left_is_not_called_by_the_one_that_was_removed():
    left = 2e-4 * (1 + 1j) + 1e-5 * TRAIN[:60, :1]
    assert "once 0.5 is removed, the values still have an offset of 0.0002." in _offset(left, False, 0.5 + 0.5j)


def test_a_report_decodes_to_the_very_same_in_any_batch():
    encode, decode = sign_pair()
    model = ml.wrap(encode, lambda z: decode(z) + 1e-6 * len(z), like=LIKE)  # as a library that rounds by the batch
    reports = list(ml.encode(model, TEST[:4]))
    for report, known in zip(reports, model.decode_batch(reports), strict=True):
        assert np.array_equal(known.directions().rows, model.decode(report).directions().rows)


def autoencoder():
    """In training mode, as after `load_state_dict`, in which it learns statistics and adds noise."""
    import torch

    class Net(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.norm, self.axes = torch.nn.BatchNorm1d(64), torch.nn.Parameter(torch.tensor(AXES))
            self.table = torch.nn.Embedding.from_pretrained(torch.tensor([[-1.0], [1.0]]))

        def squeeze(self, v):
            z = self.norm(v.flatten(1) @ self.axes)
            return (z + torch.randn(()) if self.training else z) > 0, z.square().mean()

        def expand(self, indices):
            return self.table(indices)[..., 0] @ self.axes.T

    return Net()


@needs_torch
def test_lambdas_round_a_module_in_training_mode_score_right_are_saved_and_leave_it_as_it_was(tmp_path):
    net = autoencoder()
    before, hidden = {name: value.clone() for name, value in net.state_dict().items()}, type("Holder", (), {"net": net})
    for encode in (lambda v: hidden.net.norm(v.flatten(1) @ hidden.net.axes) > 0), (lambda v: net.squeeze(v)):
        model = wrap(encode, lambda indices: net.expand(indices), levels=2)
        assert ml.evaluate(model, TEST).sgcs == pytest.approx(sign_sgcs(TEST), abs=1e-5)
    ml.save_model(model, tmp_path / "model")
    assert ml.evaluate(ml.load_model(tmp_path / "model"), TEST).sgcs == pytest.approx(sign_sgcs(TEST), abs=1e-5)
    assert all(each.training for each in net.modules())
    assert all(value.equal(before[name]) for name, value in net.state_dict().items())
    with pytest.raises(ml.ModelError, match=r"Long.*If it takes integers.*`levels`"):
        wrap(net.squeeze, net.expand)


@needs_torch
def test_an_export_that_onnx_cannot_run_has_a_remedy(tmp_path):
    import torch

    net = autoencoder()
    model = wrap(lambda v: (2 ** net.squeeze(v)[0].to(torch.uint8)).float(), lambda z: net.expand(z.long() - 1))
    with pytest.raises(ml.ModelError, match=r"not saved.*Pow.*compute in int64 or float32"):
        ml.save_model(model, tmp_path / "model")


@needs_torch
def test_an_lstm_and_a_gru_score_what_their_own_loop_does_as_modules_and_as_graphs(tmp_path):
    import torch

    torch.manual_seed(0)
    axes, lstm, gru = torch.tensor(AXES), torch.nn.LSTMCell(64, 64), torch.nn.GRUCell(64, 64)

    def encode(v, state):
        z = v.flatten(1) @ axes
        state = lstm(z, state)
        return (z + state[0] > 0).long(), state

    def decode(indices, state):
        state = gru(2.0 * indices - 1, state)
        return (2.0 * indices - 1 + state) @ axes.T, state

    rows, states, decoded = literal_rows(TEST[:6]), (None, None), []
    for v in torch.tensor(reals(rows), dtype=torch.float32):
        latent, of_encoder = encode(v, states[0])
        output, of_decoder = decode(latent, states[1])
        states = of_encoder, of_decoder
        decoded.append(output.detach().numpy().reshape(1, 13, 32, 2) @ [1, 1j])
    ml.save_model(model := wrap(encode, decode, levels=2, recurrent=True), tmp_path / "model")
    for each in model, ml.load_model(tmp_path / "model"):
        assert ml.evaluate(each, TEST[None, :6]).sgcs == pytest.approx(literal_sgcs(rows, np.array(decoded)), abs=1e-5)


class WideEncoder(DeltaEncoder):
    """Its state has the same numbers as the decoder's, in other bytes."""

    def step(self, channel, rate, state):
        coded = super().step(channel, rate, state and state[::-1])
        return type(coded)(coded.payload, coded.bits, None, coded.state[::-1])


@pytest.mark.filterwarnings("ignore:the tracks:mlcf_link.MlcfWarning")
def test_a_written_codec_may_keep_different_states_and_never_does_so_in_silence(monkeypatch):
    class Different(DeltaCodec):
        def encoder(self, spec, arrays):
            return WideEncoder(spec)

    monkeypatch.setattr(registry, "_registered", {"same": DeltaCodec(), "different": Different()})
    data, track = TRAIN[:30, :1, :8, :4], (TEST[:1] * 8 + TEST[:6] * 2)[None, :, :1, :8, :4]
    with pytest.raises(ml.TrainingError, match="set `shares_state = False`"):
        ml.train(data, codec="different", memory=True)
    Different.shares_state = False
    same, different = (ml.train(data, codec=name, memory=True) for name in ("same", "different"))
    afresh = ml.evaluate(same, track[0]).nmse_db
    assert ml.evaluate(different, track).nmse_db == ml.evaluate(same, track).nmse_db < afresh
    Different.shares_state = True  # as a model of an earlier release would be
    with pytest.warns(ml.MlcfWarning, match="do not build on each other"):
        ml.evaluate(Model(different.encoder_half, different.decoder_half, {}), track)
