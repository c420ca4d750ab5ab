"""TR 38.901 clustered delay line channels, and the noise of estimating them."""

from common.channel.cdl import Track, draw_drops
from common.channel.config import CdlConfig
from common.channel.noise import add_estimation_noise

__all__ = ["CdlConfig", "Track", "add_estimation_noise", "draw_drops"]
