import gc
import os

# Tests run side by side, and idle BLAS threads spin. Subprocesses inherit this.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest

from labdd._record.writer import Record

# With TensorFlow, Qiskit and Qt all loaded, Python's usual collections take a twelfth of the time.
gc.set_threshold(100_000)


@pytest.fixture(autouse=True, scope="session")
def no_waiting_for_the_disk():
    """That wait guards only against a power cut, which no test makes."""
    connect = Record._connect

    def unflushed(record, path):
        db = connect(record, path)
        db.execute("PRAGMA synchronous = OFF")
        return db

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Record, "_connect", unflushed)
        yield
