"""Floating-point operations to compress and reconstruct one report, as the equations are written.

A multiplication and an addition count as two. Sorting and quantization are left out. The codec itself does less
than this, because it reuses the landmarks' Gram matrix and the low rank of R.
"""

from common.codecs.mlcf.codec import transfer_flops

MLCF_FORMULA = "N_t (F(2 N_f, d) + F(d, 2 N_f)), with F(a, b) = 2 M a + k (k + 1) a + k³/3 + 2 k² + 2 k b"
PCA_FORMULA = "2 N_t 2 N_f (2 d + 1)"


def mlcf_flops(*, antennas: int, subcarriers: int, dimension: int, neighbors: int, landmarks: int) -> int:
    ends = (2 * subcarriers, dimension), (dimension, 2 * subcarriers)
    return round(antennas * sum(transfer_flops(source, target, neighbors, landmarks) for source, target in ends))


def pca_flops(*, antennas: int, subcarriers: int, dimension: int) -> int:
    """At each end, one product with the axes and one shift by the mean."""
    return 2 * antennas * 2 * subcarriers * (2 * dimension + 1)
