"""The type of a column, which is decided once, at the fit, and stored so that new rows are read alike."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ColumnType:
    """What a column holds, and how its values become numbers or levels.

    Attributes:
        kind: `numbers`, `labels`, `dates` or `durations`. It is `quantities` where an older file or a
            model from R does not say which of the three it is that are not labels.
        zone: The zone whose clock counts the days of zoned dates: their own if they are calendar dates,
            and otherwise UTC. None for dates without a zone.
        reading: How text is read as numbers or dates, if it is not ISO.
        own_zone: The zone that the dates came in.
        unit: The days that a duration of 1 stands for.
        levels: The labels that the fit saw.
    """

    kind: str = "numbers"
    zone: str | None = None
    reading: str = ""
    own_zone: str | None = None
    unit: float = 1.0
    levels: tuple[str, ...] = ()
