"""A read-only view of a record."""

from typing import Any, NoReturn

from mgwrsar_py.errors import MissingFieldError
from mgwrsar_py.results.record import Record


class View:
    """The base of a result's fields. Each access returns a copy."""

    __slots__ = ("_record",)
    _record: Record

    def __init__(self, record: Record) -> None:
        object.__setattr__(self, "_record", record)

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise MissingFieldError(f"A result is immutable, so {name!r} cannot be set. Fit a new model.")

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name, None)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._record.for_pickling(),)

    def _require(self, present: object, field: str, reason: str) -> None:
        if not present:
            raise MissingFieldError(f"This {self._record.model} model has no {field}: {reason}.")
