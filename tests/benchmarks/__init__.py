"""The commands behind every figure in the docs. Run them from the repository's root."""

import os

# Games run in parallel processes, and CPU time is compared: one thread each, for every player.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
