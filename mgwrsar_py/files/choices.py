"""The user's choices of how a file is read, and the limit on the size of a file."""

from collections.abc import Callable
from dataclasses import dataclass

from mgwrsar_py.errors import MgwrsarError

MOST_BYTES = 2**28  # of text or of a workbook, unpacked. Its cells take some twenty times that in memory.


@dataclass(frozen=True)
class Choices:
    """The arguments of `read_table`. What is None is found from the file.

    A column for which `is_carried` holds is only passed on, so it stays text unless its values would be
    written again as they stand.
    """

    sheet: str | int | None = None
    header: int | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    is_carried: Callable[[str], bool] = lambda name: False

    def __post_init__(self) -> None:
        if self.separator is not None and not (isinstance(self.separator, str) and len(self.separator) == 1):
            raise MgwrsarError(f"separator must be one character; received {self.separator!r}.")


def check_size(size: int) -> None:
    """Refuse a file that is too large to be read cell by cell."""
    if size > MOST_BYTES:
        raise MgwrsarError(
            f"It is over the limit of {MOST_BYTES >> 20} MiB, unpacked, for text and Excel files. "
            "Save it as Parquet, or read it with pandas or Dask."
        )


def chosen_part(names: list[str], tables: list[str], sheet: str | int | None, noun: str) -> str:
    """Return the name of the sheet or layer to read.

    `names` are all the parts of the file, and `tables` are those that look like a table. If `sheet` does not
    choose one, there must be only one table. `noun` is what such a part is called in messages.
    """
    known = ", ".join(map(repr, names))
    if sheet is None:
        if len(tables) > 1:
            raise MgwrsarError(f"It has several {noun}s: {known}. Choose one with sheet={tables[0]!r}.")
        return (tables or names)[0]
    if str(sheet) in names:
        return str(sheet)
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        return names[sheet]
    raise MgwrsarError(f"It has no {noun} {sheet!r}. Choose from: {known}.")
