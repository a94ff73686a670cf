"""Methods by name."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from decopt.common.checks import choice
from decopt.methods.base import Method
from decopt.methods.penalty_apg import PenaltyAPG
from decopt.methods.penalty_pg import PenaltyPG

METHODS: dict[str, Any] = {method.name: method for method in (PenaltyAPG, PenaltyPG)}


def method_named(name: str, settings: Mapping[str, Any]) -> Method:
    kind = METHODS[choice("method", name, METHODS)]
    for key in settings:
        choice(f"{name} setting", key, [field.name for field in fields(kind)])
    return kind(**settings)
