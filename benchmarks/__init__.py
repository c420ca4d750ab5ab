"""Speed and memory, as ratios within one run on one thread. Run each as `python -m benchmarks.NAME`."""

import os

for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"
