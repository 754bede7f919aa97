import os

# Tests run side by side, and idle BLAS threads spin. Subprocesses inherit this.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
