"""Dealing rows out to agents. No row is dropped."""

from typing import NamedTuple

import numpy as np

from decopt.common.checks import choice
from decopt.common.errors import note
from decopt.common.types import Array, Indices

SPLITS = ("shuffle", "contiguous", "sorted")


class Shares(NamedTuple):
    """Row numbers, agent after agent, and how many each agent has."""

    order: Indices
    counts: Indices

    def rows_of(self, ids: Indices) -> Indices:
        counts = self.counts[ids]
        starts = (np.cumsum(self.counts) - self.counts)[ids]
        return self.order[np.arange(counts.sum()) + np.repeat(starts - (np.cumsum(counts) - counts), counts)]


def split_rows(y: Array, agents: int, split: str, seed: int) -> Shares:
    rows = len(y)
    match choice("split", split, SPLITS):
        case "shuffle":
            order = np.random.default_rng(seed).permutation(rows)
        case "sorted":
            order = np.argsort(y, kind="stable")
        case _:
            order = np.arange(rows)
    counts = rows // agents + (np.arange(agents) < rows % agents)
    if empty := int((counts == 0).sum()):
        note(f"{empty} of the {agents} agents get none of the {rows} rows, and hold only the regularisers.")
    return Shares(order, counts)
