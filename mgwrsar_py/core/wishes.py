"""What the user settled about an automatic fit."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Wishes:
    """The `periods` of seasons and the `curved` columns are kept as given; None leaves them to be found."""

    dated: bool = False
    periods: tuple[float, ...] | None = None
    curved: tuple[int, ...] | None = None
    equal_noise: bool = False
