"""A least-recently-used cache that threads can share."""

from typing import TypeVar

Key = TypeVar("Key")
Value = TypeVar("Value")


def lru_updated(cache: dict[Key, Value], key: Key, value: Value, others: int) -> dict[Key, Value]:
    """Return a cache with this entry and the `others` most recent ones before it.

    The result is a new dict, because other threads may be reading the old one.
    """
    earlier = [entry for entry in list(cache.items()) if entry[0] != key]
    return dict([*earlier[-others:], (key, value)])
