"""Real operations of the two things that are counted: products of matrices, and Fourier transforms."""

import math


def complex_product(*lengths: int) -> int:
    """Of [m, k] times [k, n], perhaps many times over. A complex multiply-add is 8 real operations."""
    return 8 * math.prod(lengths)


def fft(values: int, length: int) -> int:
    """Of transforms of `length` over so many complex `values` in all, at the usual 5 N log2 N each."""
    return round(5 * values * math.log2(length))
