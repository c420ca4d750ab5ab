"""What the tests of the codecs that need no training share."""

import numpy as np

from common import ChannelConfig, Model, TrainOptions
from common.channel import draw_drops
from common.codecs import get_codec
from common.core.types import no_progress


def configured(codec, shape, **options):
    """A model for CSI of `shape`, without the time that validation takes."""
    data, options = np.ones((1, *shape), complex), TrainOptions(codec=codec, **options)
    learned = get_codec(codec).train(data, data, options, no_progress).named(options)
    return Model.from_learned(learned, {"details": learned.details, "notes": learned.notes})


def payload_of(fields):
    """(value, bits) pairs as bytes."""
    text = "".join(f"{value:0{bits}b}" for value, bits in fields if bits)
    text += "0" * (-len(text) % 8)
    return int(text, 2).to_bytes(len(text) // 8)


def urban(count, **settings):
    return draw_drops(ChannelConfig(preset="urban", **settings), count, np.random.default_rng(0))


def noise(*shape):
    return np.random.default_rng(0).normal(size=(*shape, 2)) @ [1, 1j]
