"""The atlas codec behind the Codec interface."""

from dataclasses import replace

from pydantic import Field

from common.codecs.atlas.centring import CentringChoice
from common.codecs.atlas.coding import DEFAULT_BUDGET, MAX_BUDGET, MIN_BUDGET
from common.codecs.atlas.decoder import AtlasDecoder
from common.codecs.atlas.directions import aligned_directions
from common.codecs.atlas.encoder import AtlasEncoder
from common.codecs.atlas.flops import atlas_flops
from common.codecs.atlas.storage import FORMAT, MEMORY, load, store
from common.codecs.base import Arrays, Codec, Decoder, Encoder, Learned, Role, Spec
from common.codecs.options import CodecOptions, FeedbackRate, TrainSettings
from common.core.errors import SettingsError
from common.core.messages import setting
from common.core.types import Complex, Json, Progress, Shape
from common.mimo.layers import MAX_RANK, highest_rank

_CENTRED = (
    "the model is centred on each UE's strongest beam, and UEs of release 0.3 or older refuse it: upgrade them, or "
    f"train with {setting('centring', 'off')}"
)


class AtlasOptions(CodecOptions):
    centring: CentringChoice = Field(
        "auto",
        description="code each report relative to its strongest beam; auto does so where that clearly saves bits",
    )


class AtlasCodec(Codec):
    """Transform coding in a chart that is chosen for each report: docs/codecs/atlas.md has the method."""

    summary = "picks a local chart for each report, and entropy-codes in it"
    Options = AtlasOptions
    max_rank = MAX_RANK
    has_memory = True
    length_is_hidden = True
    memory_arrays = (MEMORY,)

    def train(self, data: Complex, validation: Complex, options: TrainSettings, progress: Progress) -> Learned:
        from common.codecs.atlas.training import learn  # a UE never needs it, nor SciPy's slow imports

        rows, memory, (subcarriers, tx) = options.subband_rows, options.memory, data.shape[2:]
        is_condensed = validation.ndim == 4 and subcarriers < validation.shape[2]
        atlas, coding, details = learn(
            data,
            options.target,
            options.seed,
            progress,
            subband_rows=rows,
            memory=memory,
            aligned=is_condensed,
            whole=validation if is_condensed else None,
            centring=options.own(AtlasOptions).centring,
        )
        settings, arrays = store(atlas, coding)
        spec = Spec(
            "atlas", validation.shape[2] if is_condensed else subcarriers, tx, options.target, settings, rows, memory
        )
        return Learned(spec, arrays, arrays, details, [_CENTRED] if atlas.centring else [])

    def condense(self, snapshots: Complex, options: TrainSettings) -> Complex:
        if options.target == "channel" or options.subband_rows == 1:
            return snapshots
        return aligned_directions(snapshots, highest_rank(snapshots.shape[1:]), options.subband_rows)

    def successor_options(self, spec: Spec) -> Json:
        return {} if spec.settings["format"] == FORMAT else {"centring": "off"}

    def encoder(self, spec: Spec, arrays: Arrays) -> Encoder:
        return AtlasEncoder(*load(spec, arrays), directions=spec.target == "precoder", subband_rows=spec.subband_rows)

    def decoder(self, spec: Spec, arrays: Arrays) -> Decoder:
        return AtlasDecoder(*load(spec, arrays), directions=spec.target == "precoder", subband_rows=spec.subband_rows)

    def flops(self, role: Role, spec: Spec, arrays: Arrays, shape: Shape, rate: FeedbackRate) -> int:
        directions = spec.target == "precoder"
        layers, budget = rate.layers if directions else shape[0], rate.budget or DEFAULT_BUDGET
        return atlas_flops(*load(spec, arrays), layers, budget, directions=directions)[role == "decoder"]

    def resolve_rate(self, rate: FeedbackRate) -> FeedbackRate:
        if rate.bits is not None:
            raise SettingsError(
                f"atlas has no bits a value: give {setting('budget')}, from {MIN_BUDGET} to {MAX_BUDGET} bits"
            )
        if rate.budget is None:
            return replace(rate, budget=DEFAULT_BUDGET)
        if not MIN_BUDGET <= rate.budget <= MAX_BUDGET:
            raise SettingsError(
                f"atlas takes a {setting('budget')} from {MIN_BUDGET} to {MAX_BUDGET} bits; got {rate.budget}"
            )
        return rate
