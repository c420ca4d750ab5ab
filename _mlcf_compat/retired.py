"""Released functions and classes that the product itself no longer calls. `table.py` gives them their old names."""

import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from common.cell.schedulers.semi_orthogonal import select_layers
from common.codecs import Coded, Decoder, Encoder, FeedbackRate, StepDecoder, StepEncoder, get_codec
from common.codecs.atlas.context import NO_HINTS, predict_all, scan_by_prior
from common.codecs.atlas.directions import to_directions
from common.codecs.base import as_step_decoder, as_step_encoder
from common.codecs.external.callables import Function
from common.codecs.external.export import to_onnx
from common.codecs.options import CqiFormat
from common.codecs.points import Entry, Skipped
from common.core.types import Complex, Integers, Json, Real, Shape, Snapshots
from common.feedback import framing
from common.feedback.cqi import Cqi
from common.feedback.model import Model
from common.feedback.ranks import RankChooser
from common.mimo.eigen import strongest_layers
from common.mimo.metrics import (
    SUBBAND_ROWS,
    cosine_similarity,
    error_ratio,
    squared_cosine_similarity,
    subband_directions,
)
from common.mimo.precoding import Ranks, Snrs, layer_precoders, layer_rows, stack_layers
from common.mimo.rank_choice import ExpectedDownlink
from common.training.learning import scoring_cautions
from common.training.validated_trials import ValidatedTrials
from emulator.output.outputs import require_writable
from emulator.paper import measure
from emulator.sweep.store import Store, code_fingerprint, pack_result, result_name, unpack_result

CELL_REMEDY = "join its parts into one numeric array with cat, and save that"
station_log = logging.getLogger("bs_server.service.station")
trainer_log = logging.getLogger("bs_server.service.trainer")


def was_trained_on(model: Model, data: Snapshots) -> bool:
    """Whether `data` starts as the model's training set did, or is found to hold snapshots that it learned from."""
    return bool(scoring_cautions(model.training, data)["scored_on_training_data"])


def lead_with_cqi(self: Cqi, payload: bytes, bits: int) -> bytes:
    """This CQI, followed by the first `bits` of `payload`."""
    return framing.join(framing.Framing("subband", len(self.offsets)), self, 0, payload, bits)


def _split_off_cqi(kind: CqiFormat, subbands: int, payload: bytes) -> tuple[Cqi | None, bytes]:
    header, body = framing.split(framing.Framing(kind, subbands), payload)
    return header.cqi, body


split_off_cqi = staticmethod(_split_off_cqi)


class RankCoder(RankChooser):
    """It also frames the rank indicator, which the payload and the bits of its results include."""

    def encode(
        self, encoder: StepEncoder, channel: Complex, rate: FeedbackRate, state: bytes | None, outlook: ExpectedDownlink
    ) -> Coded:
        fields = self.framing(replace(rate, cqi=None), channel.shape)
        choice, coded = self.choose(encoder, channel, rate, state, outlook)
        payload = framing.join(fields, None, choice, coded.payload, coded.bits)
        return replace(coded, payload=payload, bits=framing.rank_bits(fields, choice) + coded.bits)

    def decode(
        self,
        decoder: StepDecoder,
        payload: bytes,
        shape: Shape,
        rate: FeedbackRate,
        state: bytes | None,
        padded: bool = False,
    ) -> Coded:
        header, body = framing.split(self.framing(replace(rate, cqi=None), shape, padded), payload)
        coded = decoder.step(body, shape, self.choices(rate, shape)[header.choice], state)
        return replace(coded, payload=payload, bits=header.rank_bits + coded.bits)


def to_rows(directions: Complex, shape: Shape) -> Complex:
    """CSI of unit element power in which every row is the first layer's direction in its subband of 4 rows."""
    return to_directions(directions[:1]).as_channel(shape, SUBBAND_ROWS)


def make_scan(prior: Integers, layers: int, limit: int) -> Integers:
    """The scan of `layers` layers that share one `prior` [row, column]."""
    return scan_by_prior(np.tile(prior.astype(np.int32), (layers, 1, 1)), NO_HINTS, limit)


def select_group(channels: Sequence[Complex], average_se: Sequence[float], *, size: int, snr_db: float) -> list[int]:
    """`select_layers` for UEs with one layer each, from their channels [rx, subcarrier, tx]."""
    return select_layers([layer_rows(channel, 1) for channel in channels], average_se, size=size, snr_db=snr_db)


def dominant_rows(channel: Complex) -> Complex:
    """The first of `layer_rows`: [subcarrier, tx]."""
    return np.asarray(layer_rows(channel, 1)[0])


def precoders(
    known: Sequence[Complex], snr_db: Snrs, *, regularized: bool = False, ranks: Ranks = None
) -> list[Complex]:
    """`layer_precoders` from the channels [rx, subcarrier, tx] that the BS knows."""
    return layer_precoders(stack_layers(known, ranks), snr_db, regularized=regularized)


def snapshot_scores(true: Complex, estimate: Complex) -> tuple[Real, Real, Real]:
    """`error_ratio`, `cosine_similarity` and `squared_cosine_similarity` of each snapshot."""
    return error_ratio(true, estimate), cosine_similarity(true, estimate), squared_cosine_similarity(true, estimate)


def entries(entrant: ValidatedTrials, budgets: Sequence[int]) -> Iterator[Entry | Skipped]:
    """The codec itself knows: see `Codec.operating_points`."""
    return get_codec(entrant.options.codec).operating_points(entrant, budgets)


class JobCache:
    """A file for each job, named by its settings and by the code that measures it: neither can go stale."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._store = Store(folder)

    def load(self, job: measure.Job) -> list[Json] | None:
        """None if the job has yet to run, or if its file is damaged."""
        packed = self._store.load(result_name(code_fingerprint(), job.settings()))
        return unpack_result(packed) if packed else None

    def store(self, job: measure.Job, records: list[Json]) -> None:
        self._store.save(result_name(code_fingerprint(), job.settings()), pack_result(records))


def refuse_overwrite(out: Path, *inputs: Path) -> None:
    require_writable(out, *inputs)


def encode_step(encoder: Encoder, channel: Complex, rate: FeedbackRate, state: bytes | None) -> Coded:
    return as_step_encoder(encoder).step(channel, rate, state)


def decode_step(decoder: Decoder, payload: bytes, shape: Shape, rate: FeedbackRate, state: bytes | None) -> Coded:
    return as_step_decoder(decoder).step(payload, shape, rate, state)


_VALUE = r"(?:auto|each|interleaved)\b|[A-Z]+(?:,[A-Z]+)*\b|-?\d[\w/:x-]*(?:[.,]-?\d[\w:]*)*|\w+(?:,\w+)+"
_PARTS = re.compile(
    rf"""(?<!\w)'[^']*' | "[^"]*" | `[^`]*`           # quoted: a user's own text, or a whole command
    | \bmlcf\ \w+(?:\ --[\w-]+)+                      # advice to run the command
    | (?<![\w-])--(?P<flag>[a-z]+(?:-[a-z]+)*)(?:[\ =](?P<value>{_VALUE}))?""",
    re.VERBOSE,
)


def without_flags(message: str) -> str:
    """`--subband-rows 1` becomes `subband_rows=1`, and a flag without an evident value becomes its key."""

    def reword(part: re.Match[str]) -> str:
        if not part["flag"]:
            return part[0]
        key = part["flag"].replace("-", "_")
        return f"`{key}={part['value']}`" if part["value"] else f"`{key}`"

    return _PARTS.sub(reword, message)


def strongest_rows(matrices: Complex, rank: int) -> tuple[Complex, Real]:
    """σ_l v_l [..., layer, tx] and σ_l [..., layer] of `matrices` [..., row, tx], strongest first."""
    layers, gains = strongest_layers(matrices[..., None, :], rank, 1)
    return layers[..., 0, :] * gains, gains[..., 0]


def first_layer(channel: Complex, rows: int) -> Complex:
    return subband_directions(channel, rows)


def beam_responses(vectors: Complex, grid: tuple[int, int]) -> Complex:
    """vᴴ w / ||v|| for every beam v of `dft_beams`: from vectors w [..., N1, N2] to [..., G1, G2]."""
    n1, n2 = vectors.shape[-2:]
    return np.asarray(np.fft.fft2(vectors / (n1 * n2) ** 0.5, grid))


def predict_one(network: Integers, features: Integers) -> int:
    return int(predict_all(network, features)[0])


def function_to_onnx(self: Function, example: Real) -> bytes:
    return to_onnx(self, example)
