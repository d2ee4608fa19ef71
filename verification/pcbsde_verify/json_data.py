"""The one place where results become JSON data."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from math import isfinite
from typing import Any

import numpy as np

# Metadata for a dataclass's field: it never gets a key, or gets one only if it is not None.
UNLISTED, IF_PRESENT = {"json": "never"}, {"json": "if present"}


def as_json(value: Any) -> Any:
    """Convert a result to strict JSON data, in which NaN and infinity become None.

    A dataclass becomes an object whose keys are its field names. Renaming a field therefore changes
    the format.
    """
    if is_dataclass(value):
        entries = ((field, getattr(value, field.name)) for field in fields(value))
        value = {
            field.name: entry
            for field, entry in entries
            if field.metadata != UNLISTED and (entry is not None or field.metadata != IF_PRESENT)
        }
    if isinstance(value, Mapping):
        return {key: as_json(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [as_json(entry) for entry in value]
    if isinstance(value, float):
        return float(value) if isfinite(value) else None
    return value
