"""The CDL, urban macro and urban micro channels of TR 38.901, and the errors of estimating them."""

from common.channel.cdl import Track, draw_drops, draw_tracks
from common.channel.config import ChannelConfig
from common.channel.estimates import draw_estimates
from common.channel.noise import add_estimation_noise, add_random_phase

__all__ = [
    "ChannelConfig",
    "Track",
    "add_estimation_noise",
    "add_random_phase",
    "draw_drops",
    "draw_estimates",
    "draw_tracks",
]
