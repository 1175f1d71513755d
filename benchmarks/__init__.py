"""Speed, memory and coverage. From the checkout, `python -m benchmarks` runs all, and `-m benchmarks.NAME` one."""

import logging
import os
import warnings

# Set before numpy loads, so that no peer gets a second thread from its BLAS.
for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS"):
    os.environ[_name] = "1"

warnings.simplefilter("ignore")
logging.disable(logging.WARNING)
