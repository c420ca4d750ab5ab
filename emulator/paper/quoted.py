"""The paper's Table II. These figures are quoted, and the paper's channels are not ours."""

from common.core.types import Json

PAPER_MLCF = "MLCF"

_COLUMNS = ("ratio", "method", "nmse_db", "rho", "parameters", "flops")
_ROWS = (
    ("1/16", "CLNet", -16.76, 0.9905, 593_798, 2_332_000),
    ("1/16", "NR-CsiNet", -19.97, 0.9960, 593_336, 3_279_000),
    ("1/16", "FISTA-Net", -22.88, 0.9981, 331_672, 26_428_000),
    ("1/16", PAPER_MLCF, -23.74, 0.9982, 81_600, 23_706_000),
    ("1/8", "CLNet", -19.97, 0.9960, 1_184_000, 2_922_000),
    ("1/8", "NR-CsiNet", -21.45, 0.9974, 1_183_000, 3_869_000),
    ("1/8", "FISTA-Net", -23.16, 0.9985, 626_576, 27_018_000),
    ("1/8", PAPER_MLCF, -25.06, 0.9986, 86_400, 24_762_000),
    ("1/4", "CLNet", -21.89, 0.9977, 2_364_000, 4_102_000),
    ("1/4", "NR-CsiNet", -21.49, 0.9974, 2_363_000, 5_049_000),
    ("1/4", "FISTA-Net", -23.26, 0.9985, 1_216_000, 28_198_000),
    ("1/4", PAPER_MLCF, -30.40, 0.9996, 96_000, 26_874_000),
)


def quoted_table() -> list[Json]:
    return [dict(zip(_COLUMNS, row, strict=True)) for row in _ROWS]
