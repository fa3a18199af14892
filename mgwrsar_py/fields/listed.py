"""A base class for results that R returns as a list, so that ported code can read them in the same ways."""

from collections.abc import Iterator
from typing import Any


class Listed:
    """A base for dataclasses whose fields are read as attributes, by name, or by unpacking."""

    def __getitem__(self, key: str | int) -> Any:
        return vars(self)[key] if isinstance(key, str) else list(self)[key]

    def __iter__(self) -> Iterator[Any]:
        return iter(vars(self).values())
