"""From a table to the numbers that a loss takes: labels ±1, standardised features, an intercept."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from decopt.common.errors import InputError, note
from decopt.common.types import Array, Matrix

#: Features whose root mean squares differ by more than this factor draw a note.
_BAD_SCALE = 50.0


def as_signs(y: Array, labels: Array, loss: str) -> Array:
    """+1 for the greater of the two `labels` (the sorted distinct targets), −1 for the other."""
    if len(labels) != 2:
        shown = ", ".join(f"{label:g}" for label in labels[:6]) + (", …" if len(labels) > 6 else "")
        raise InputError(
            f"The {loss} loss needs exactly two labels, but the target has {len(labels)} ({shown}). "
            "Use a target with two classes, or a regression loss such as squared."
        )
    return np.where(y == labels[1], 1.0, -1.0)


class Columns(NamedTuple):
    """Each feature's mean and population deviation."""

    mean: Array
    deviation: Array

    @staticmethod
    def of(X: Matrix) -> "Columns":
        rows = X.shape[0]
        mean = np.asarray(X.sum(axis=0)).ravel() / rows
        if sparse.issparse(X):
            width = X.shape[1]
            zeros = rows - np.bincount(X.indices, minlength=width)
            squares = np.bincount(X.indices, (X.data - mean[X.indices]) ** 2, width) + zeros * mean**2
            varies = (X.max(axis=0).toarray() > X.min(axis=0).toarray()).ravel()
        else:
            squares = ((X - mean) ** 2).sum(axis=0)
            varies = X.max(axis=0) > X.min(axis=0)
        # Rounding in the mean gives a constant feature a deviation near 1e-17, which must count as 0.
        return Columns(mean, np.sqrt(squares / rows) * varies)

    def standardize(self, X: Matrix) -> Matrix:
        """Mean 0 and deviation 1; sparse data is only scaled; a constant feature becomes 0."""
        divisor = np.where(self.deviation > 0, self.deviation, np.inf)
        if sparse.issparse(X):
            return sparse.csr_array((X.data / divisor[X.indices], X.indices, X.indptr), shape=X.shape)
        return (X - self.mean) / divisor

    def note_lost_bias(self) -> None:
        if len(constant := np.flatnonzero((self.deviation == 0) & (self.mean != 0))):
            note(f"Feature {constant[0] + 1} is constant, so standardising makes it 0. For a bias, use --intercept.")

    def note_bad_scaling(self) -> None:
        """Sizes below 1 count as 1: a rare feature of sparse data is small on average, and harmless."""
        sizes = np.hypot(self.mean, self.deviation)
        sizes = sizes[sizes > 0]
        if len(sizes) and sizes.max() > _BAD_SCALE * max(sizes.min(), 1.0):
            note(
                f"The features are badly scaled (root mean squares from {sizes.min():.3g} to "
                f"{sizes.max():.3g}), which makes these methods slow. Consider --standardize."
            )


def with_intercept(X: Matrix) -> Matrix:
    """X with a last column of ones."""
    ones = np.ones((X.shape[0], 1))
    return sparse.hstack([X, sparse.csr_array(ones)], format="csr") if sparse.issparse(X) else np.hstack([X, ones])
