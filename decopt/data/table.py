"""Data as it was read, and how to read it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from decopt.common.checks import choice, flag
from decopt.common.errors import InputError
from decopt.common.types import Array, Indices, Matrix


class Sites(NamedTuple):
    names: list[str]
    of_row: Indices


@dataclass(frozen=True, eq=False)
class Table:
    """Features `X` and targets `y`. Where the target was text, `y` indexes `classes`, which is sorted."""

    X: Matrix
    y: Array
    feature_names: list[str] | None = None
    classes: list[str] | None = None
    target: str | None = None
    sites: Sites | None = None


def _columns(name: str, given: Any) -> tuple[str, ...]:
    items = given if isinstance(given, list | tuple) else [] if given is None else [given]
    if not all(isinstance(item, str | int) for item in items):
        raise InputError(f"{name} must be columns' names or positions, not {given!r}.")
    return tuple(map(str, items))


@dataclass(frozen=True, kw_only=True)
class Reading:
    """Columns are given by name, or by position counting from 1."""

    target: Any = None
    drop: Any = ()
    categorical: Any = ()
    missing: str | None = None
    header: bool | None = None
    decimal: str | None = None
    sheet: str | None = None
    #: The column whose values are the agents.
    by: str | None = None

    def __post_init__(self) -> None:
        for name in ("drop", "categorical"):
            object.__setattr__(self, name, _columns(name, getattr(self, name)))
        if self.target is not None:
            object.__setattr__(self, "target", str(self.target))
        if self.missing is not None:
            choice("value of missing", self.missing, ("mean", "drop"))
        if self.decimal is not None:
            choice("decimal mark", self.decimal, ("point", "comma"))
        if self.header is not None:
            flag("header", self.header)
