"""Learning an atlas and its entropy model."""

from common.codecs.atlas.training.pipeline import learn

__all__ = ["learn"]
