"""Keeping NumPy's and SciPy's linear algebra on one thread."""

from __future__ import annotations

from contextlib import AbstractContextManager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


@cache
def _libraries() -> Any:
    """Looking for them takes longer than a small fit, so it is done once."""
    import scipy.linalg  # noqa: F401  # SciPy has its own BLAS, which is found only once loaded.

    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[object]:
    limit: AbstractContextManager[object] = _libraries().limit(limits=1, user_api="blas")
    return limit
