"""The names under which `samples` was released."""

from common.codecs.atlas.training.samples import SYMMETRIES, Symmetry, augment, estimated_bits, fit_products, prepare
from common.codecs.atlas.training.samples import TrainingSet as Material

__all__ = ["SYMMETRIES", "Material", "Symmetry", "augment", "estimated_bits", "fit_products", "prepare"]
