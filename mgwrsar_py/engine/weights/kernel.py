"""What a kernel is: its shape on each axis, and the bandwidths that size it."""

import math
from dataclasses import dataclass, replace

from mgwrsar_py.arrays import Floats, Ints
from mgwrsar_py.engine.weights.given_distance import GivenDistance

PROFILES = ("gauss", "bisq", "epane", "tcub", "triangle", "rectangle", "exponential")
UNBOUNDED_PROFILES = ("gauss", "exponential", "edk")  # these give some weight at any distance
# mgwrsar has these too, for a given H in space. `edk` is an exponential kernel that ends at a neighbour if it
# is adaptive, and `kdist` is the distance itself.
RARE_PROFILES = ("edk", "kdist")
ALL_PROFILES = PROFILES + RARE_PROFILES
SHRINKAGES = ("shrink_intercept", "shrink_slopes")


@dataclass(frozen=True)
class Axis:
    """The kernel along space or along time.

    An `adaptive` bandwidth is the distance to a neighbour. If it is `continuous`, as in GWmodel and spgwr, a
    fraction of a neighbour lies between two of them, and more neighbours than rows stretch the last distance.
    """

    profile: str
    adaptive: bool = False
    continuous: bool = False

    def rank(self, neighbours: float) -> int:
        """Return the rank of the neighbour whose distance is an adaptive bandwidth, by
        mgwrsar's convention.
        """
        if self.profile in UNBOUNDED_PROFILES:
            return round(neighbours)
        return round(neighbours) + (1 if self.profile == "rectangle" else 2)


@dataclass(frozen=True)
class Kernel:
    """Everything about the weights that a bandwidth search leaves alone.

    Attributes:
        space: The kernel along space, if there is one.
        time: The kernel along time, if there is one.
        past: A target sees no later observation.
        cycle: The period round which gaps in time are measured.
        joint: The kernel `space` acts on one distance in space and time, √(d² + τ·g²).
        raw_mix: An α mix adds the kernels as they are, without scaling them by their totals.
        neighbours: A target sees only this many nearest observations (`NN`).
        greatcircle: Distances are along the sphere, in km.
        parts_ties: `neighbours` tells apart distances that differ only in their last digits.
        ksi: With this angle ξ, the `joint` distance is GWmodel's: see `pairs.joint_square`.
        distance: The user's own distance, in place of the straight line.
    """

    space: Axis | None = None
    time: Axis | None = None
    past: bool = False
    cycle: float = math.inf
    joint: bool = False
    raw_mix: bool = False
    neighbours: int | None = None
    greatcircle: bool = False
    parts_ties: bool = False
    ksi: float | None = None
    distance: GivenDistance | None = None

    @property
    def timed(self) -> bool:
        """Whether time enters the weights."""
        return self.time is not None or self.joint

    @property
    def coordinates(self) -> list[int]:
        """Which of a place's (x, y, time) enter the weights."""
        return [k for k, used in enumerate((self.space, self.space, self.timed)) if used]

    @property
    def axes(self) -> dict[str, Axis]:
        """The axes in use, under the names of their `Bandwidth` fields."""
        pairs = (("space", self.space), ("time", self.time))
        return {name: axis for name, axis in pairs if axis is not None}


@dataclass(frozen=True)
class Bandwidth:
    """Everything about a kernel that a search may vary.

    Attributes:
        space: The bandwidth in space. An infinite one weighs all places alike.
        time: The bandwidth in time.
        alpha: The share of the product Ks·Kt, in a mix with the sum of the two kernels.
        tau: The factor τ on squared gaps in time, in a joint distance.
        shrink_intercept: The number of rows of prior data that pull the local intercept to its global centre.
        shrink_slopes: The same number for the slopes.
    """

    space: float = math.inf
    time: float = math.inf
    alpha: float = 1.0
    tau: float = 0.0
    shrink_intercept: float = 0.0
    shrink_slopes: float = 0.0

    @property
    def lamda(self) -> float:
        """The share λ of space in GWmodel's distance, for which `tau` holds ((1 − λ)/λ)²."""
        return 1 / (1 + math.sqrt(self.tau))

    @property
    def is_shrunk(self) -> bool:
        """Whether there is any shrinkage, or a search may choose some."""
        return bool(self.shrink_intercept or self.shrink_slopes)

    @property
    def unshrunk(self) -> "Bandwidth":
        """The same bandwidth without shrinkage, which leaves the settings that the weights depend on."""
        return replace(self, shrink_intercept=0.0, shrink_slopes=0.0)

    @property
    def is_global(self) -> bool:
        """Whether every visible observation weighs the same."""
        return math.isinf(self.space) and math.isinf(self.time)

    @property
    def is_open(self) -> bool:
        """Whether a field is NaN, which leaves it to a search."""
        return any(map(math.isnan, vars(self).values()))


@dataclass(frozen=True)
class Holdout:
    """What a row may not see when it is scored: the rows of its site, or those after its cutoff in time."""

    sites: Ints | None = None
    cutoffs: Floats | None = None
