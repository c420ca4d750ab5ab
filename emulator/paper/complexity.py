"""Floating-point operations to compress and reconstruct one report, as the equations are written.

A multiplication and an addition count as two. Sorting and quantization are left out. The codec itself does less
than this, because it reuses the landmarks' Gram matrix and the low rank of R.
"""

MLCF_FORMULA = "N_t (F(2 N_f, d) + F(d, 2 N_f)), with F(a, b) = 2 M a + k (k + 1) a + k³/3 + 2 k² + 2 k b"
PCA_FORMULA = "2 N_t 2 N_f (2 d + 1)"


def mlcf_flops(*, antennas: int, subcarriers: int, dimension: int, neighbors: int, landmarks: int) -> int:
    def transfer(source: int, target: int) -> float:
        distances = 2 * landmarks * source
        gram = neighbors * (neighbors + 1) * source
        cholesky_solve = neighbors**3 / 3 + 2 * neighbors**2
        weighted_sum = 2 * neighbors * target
        return distances + gram + cholesky_solve + weighted_sum

    return round(antennas * (transfer(2 * subcarriers, dimension) + transfer(dimension, 2 * subcarriers)))


def pca_flops(*, antennas: int, subcarriers: int, dimension: int) -> int:
    """At each end, one product with the axes and one shift by the mean."""
    return 2 * antennas * 2 * subcarriers * (2 * dimension + 1)
