"""Turning what users pass into finite float64 arrays."""

from typing import Any

import numpy as np
from scipy import sparse

from decopt.common.errors import InputError
from decopt.common.types import Array, Matrix


def floats(name: str, value: Any, *, allow_infinite: bool = False) -> Array:
    """`value` as a float64 array with no NaN in it; not a copy where it is one already."""
    try:
        if value is None or np.iscomplexobj(value) or np.ma.is_masked(value):
            raise TypeError("it is None, complex or partly masked")
        array = np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold real numbers only ({error}).") from None
    bad = np.isnan(array) if allow_infinite else ~np.isfinite(array)
    if bad.any():
        first = f", the first at index {np.argwhere(bad)[0].tolist()}" if array.ndim else ""
        raise InputError(f"{name} has {bad.sum()} NaN or infinite value(s){first}. Replace or remove them.")
    return array


def matrix(name: str, value: Any) -> Matrix:
    """A non-empty matrix: CSR where it was sparse, a NumPy array otherwise."""
    result = value if sparse.issparse(value) else floats(name, value)
    if result.ndim != 2 or 0 in result.shape:
        raise InputError(f"{name} must be a matrix with at least one row and one column, not of shape {result.shape}.")
    if sparse.issparse(result):
        result = sparse.csr_array(result, copy=True)
        result.sum_duplicates()
        result.data = floats(f"{name} (its stored values)", result.data)
    return result
