"""The atlas codec: transform coding in a chart that is chosen for each report. See docs/codecs/atlas.md."""

from common.codecs.atlas.codec import AtlasCodec

__all__ = ["AtlasCodec"]
