"""Data as it was read."""

from dataclasses import dataclass

from decopt.common.types import Array, Matrix


@dataclass(frozen=True)
class Table:
    X: Matrix
    y: Array
