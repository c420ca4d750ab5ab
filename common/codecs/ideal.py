"""Subband eigenvectors without quantizing: the bound for every codec of directions."""

import numpy as np

from common.codecs.base import Arrays, Codec, Coded, Decoder, Encoder, Learned, Role, Spec, StepDecoder, StepEncoder
from common.codecs.bits import own_bytes
from common.codecs.options import CodecOptions, FeedbackRate, TrainSettings
from common.core.errors import SettingsError
from common.core.types import Complex, Progress, Shape, ceil_div
from common.mimo.layers import MAX_RANK, Directions, eigen_directions

_STORED = np.dtype("<c8")


class IdealCodec(Codec):
    """Its payload is the directions as single-precision numbers."""

    Options = CodecOptions
    max_rank = MAX_RANK
    learns = False

    def train(self, data: Complex, validation: Complex, options: TrainSettings, progress: Progress) -> Learned:
        return Learned(Spec("ideal", data.shape[2], None, "precoder"), {}, {})

    def encoder(self, spec: Spec, arrays: Arrays) -> Encoder:
        return _Encoder(spec.subband_rows)

    def decoder(self, spec: Spec, arrays: Arrays) -> Decoder:
        return _Decoder(spec.subband_rows)

    def flops(self, role: Role, spec: Spec, arrays: Arrays, shape: Shape, rate: FeedbackRate) -> int:
        return 0

    def resolve_rate(self, rate: FeedbackRate) -> FeedbackRate:
        if rate.bits is not None or rate.budget is not None:
            raise SettingsError("ideal takes no bits or budget")
        return rate


class _Encoder(StepEncoder):
    def __init__(self, subband_rows: int) -> None:
        self._subband_rows = subband_rows

    def step(self, channel: Complex, rate: FeedbackRate, state: bytes | None) -> Coded:
        rows = eigen_directions(channel, rate.layers, self._subband_rows).rows.astype(_STORED)
        return Coded(rows.tobytes(), 8 * rows.nbytes, Directions(rows.astype(np.complex128)))


class _Decoder(StepDecoder):
    takes_spare_byte = True

    def __init__(self, subband_rows: int) -> None:
        self.subband_rows = subband_rows

    def step(self, payload: bytes, shape: Shape, rate: FeedbackRate, state: bytes | None) -> Coded:
        count = rate.layers * ceil_div(shape[1], self.subband_rows) * shape[2]
        size = count * _STORED.itemsize
        rows = np.frombuffer(own_bytes(payload, 8 * size), _STORED).reshape(rate.layers, -1, shape[2])
        return Coded(payload, 8 * size, Directions(rows.astype(np.complex128)))
