"""Read the names of kernels and their bandwidths as users write them, such as `gauss_past_365` and `H=(20,
30)`.
"""

import datetime
import math
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.engine.weights.kernel import (
    ALL_PROFILES,
    PROFILES,
    RARE_PROFILES,
    SHRINKAGES,
    Axis,
    Bandwidth,
    Kernel,
)
from mgwrsar_py.errors import MgwrsarError, unknown, warn
from mgwrsar_py.inputs import older_names
from mgwrsar_py.inputs.distances import is_own_distance
from mgwrsar_py.inputs.scalars import as_list, choice, count, flag, number, positive
from mgwrsar_py.inputs.times import Clock

CONVENTIONS = ("GWmodel-2.3", "spgwr")  # the values of `compat` that name other packages than mgwrsar
TYPES = ("GD", "T", "GDT")
_MOST_SHRINKAGE = 1e12  # as good as infinite, and still safe to solve with
_NAME = re.compile(r"([a-z]+)(?:_(past|symmetric|SYM))?(?:_([0-9]+\.?[0-9]*(?:e[-+]?[0-9]+)?))?")


def parse_kernel_name(name: Any) -> tuple[str, bool, float]:
    """Split a name of the form `base[_past|_symmetric][_cycle]`.

    Return the profile, whether the kernel sees only the past, and the length of its cycle, which is infinite
    if it has none.
    """
    if isinstance(name, str) and name in RARE_PROFILES:
        return name, False, math.inf
    if isinstance(name, str) and name == "shepard":
        raise MgwrsarError(
            "The kernel 'shepard' gives a row all of its own weight, so in R no window can be fitted with "
            "it. It serves to predict: use predict(method_pred='shepard')."
        )
    if isinstance(name, str) and name in older_names.KERNELS:
        raise MgwrsarError(f"The kernel {older_names.replacement(name)}")
    match = _NAME.fullmatch(name) if isinstance(name, str) else None
    if match is None or match[1] not in PROFILES:
        examples = [*PROFILES, "gauss_past", "gauss_symmetric", "gauss_past_365", "gauss_symmetric_365"]
        raise unknown("kernel", name, examples)
    cycle = positive(float(match[3] or math.inf), f"The cycle of kernel {name!r}")
    return match[1], match[2] == "past", cycle


def read_kernel(names: list[Any], control: dict[str, Any], adaptive_default: bool = False) -> Kernel:
    """Return the kernel that the `names` and `control` describe."""
    kind = control["Type"]
    joint = "tau" in control
    if joint and kind != "GDT":
        key = "lamda" if "ksi" in control else "tau"
        raise MgwrsarError(f"control[{key!r}] needs Type 'GDT'; received Type {kind!r}.")
    wanted = 2 if kind == "GDT" and not joint else 1
    parsed = [parse_kernel_name(name) for name in names]
    if len(parsed) != wanted:
        raise MgwrsarError(
            f"kernels must be {'a pair, space then time,' if wanted == 2 else 'one name'} for Type "
            f"{kind!r}{' with tau' if joint else ''}; received {names!r}. Check control['Type']."
        )
    if (kind != "GD" or joint) and (rare := set(names) & set(RARE_PROFILES)):
        raise MgwrsarError(f"The kernel {rare.pop()!r} serves Type 'GD' alone; received Type {kind!r}.")
    if (kind == "GD" or wanted == 2) and names[0] not in ALL_PROFILES:
        raise MgwrsarError(
            f"The kernel {names[0]!r} is for time, but stands in the place of the spatial one. "
            "Use Type 'T', or Type 'GDT' with the spatial kernel first."
        )
    given = as_list(control.get("adaptive", adaptive_default and kind != "T"))
    adaptive = [*(flag(item, "control['adaptive']") for item in given), False]
    if not 1 <= len(given) <= 2 or (wanted == 1 and adaptive[1] and not adaptive[0]):
        raise MgwrsarError(f"control['adaptive'] must have {wanted} value(s) here; received {given!r}.")
    is_continuous = control.get("compat") in CONVENTIONS
    axes = [
        Axis(profile, adapts, adapts and is_continuous)
        for (profile, _, _), adapts in zip(parsed, adaptive, strict=False)
    ]
    distance = control.get("distance", "euclidean")
    distance = (
        "own" if is_own_distance(distance) else choice(distance, "distance", ("euclidean", "greatcircle"))
    )
    return Kernel(
        space=None if kind == "T" else axes[0],
        time=axes[-1] if kind == "T" or wanted == 2 else None,
        past=parsed[-1][1],
        cycle=parsed[-1][2],
        joint=joint,
        raw_mix=choice(control.get("mix", "scaled"), "mix", ("scaled", "raw")) == "raw",
        neighbours=count(control["NN"], "control['NN']") if "NN" in control else None,
        greatcircle=distance == "greatcircle" and kind != "T",
        ksi=control.get("ksi"),
    )


def is_rare(kernel: Kernel) -> bool:
    """Say whether the kernel is `edk` or `kdist`, R's two kernels that only serve a single fit in space."""
    return kernel.space is not None and kernel.space.profile in RARE_PROFILES


def with_rare_reach(kernel: Kernel, bandwidth: Bandwidth) -> Kernel:
    """Return the kernel with R's limit on its reach: an adaptive `edk` ends at H + 2 neighbours."""
    if not is_rare(kernel):
        return kernel
    assert kernel.space is not None
    if bandwidth.is_open:
        raise MgwrsarError(f"The kernel {kernel.space.profile!r} has no search. Give H.")
    if not kernel.space.adaptive or math.isinf(bandwidth.space):
        return kernel
    reach = int(bandwidth.space) + 2
    return replace(kernel, neighbours=min(kernel.neighbours or reach, reach))


def read_length(value: Any, name: str, axis: Axis, clock: Clock | None) -> float:
    """Return a length along an axis as a number.

    `clock` is None for space. On dates, a duration counts in days.
    """
    if not isinstance(value, datetime.timedelta | np.timedelta64):
        return number(value, name)
    if clock is None or clock.kind == "numbers" or axis.adaptive:
        raise MgwrsarError(f"{name} is a duration, which only suits a fixed time bandwidth on dates.")
    return number(pd.Timedelta(value) / pd.Timedelta(days=1), name)


def read_size(value: Any, name: str, axis: Axis, clock: Clock | None) -> float:
    """Return one bandwidth, checked: a positive distance, or a number of neighbours if the axis
    is adaptive.
    """
    size = positive(read_length(value, name, axis, clock), f"The bandwidth {name}")
    if axis.adaptive and size <= 0.5:
        raise MgwrsarError(
            f"{name} counts neighbours when adaptive, so must be at least 1; received {size:g}."
        )
    return float(round(size)) if axis.adaptive and not axis.continuous and size < math.inf else size


def warn_if_distance(neighbours: float, size: int) -> None:
    """Warn if an adaptive bandwidth is well past the number of rows, since it was most likely meant as a
    distance.
    """
    if size + 2 < neighbours < math.inf:
        warn(
            f"An adaptive bandwidth counts neighbours, and {neighbours:g} is more than the {size:,} rows, "
            "so the kernel is global. It looks like a distance: if it is one, "
            "set adaptive to False."
        )


def read_range(value: Any, name: str, axis: Axis, clock: Clock | None) -> tuple[float, float]:
    """Return the lowest and the highest bandwidth that a search may try."""
    ends = [read_length(end, name, axis, clock) for end in as_list(value)]
    if (
        len(ends) != 2
        or not 0 <= ends[0] <= ends[1]
        or ends[1] < (1 if axis.adaptive else 1e-300)
        or ends[0] == math.inf
    ):
        unit = "neighbours" if axis.adaptive else "distance"
        raise MgwrsarError(
            f"{name} must be a lowest and a highest {unit}, from 0 up; received {value!r:.80}."
        )
    return ends[0], ends[1]


def read_shrinkage(control: dict[str, Any]) -> dict[str, float]:
    """Return the shrinkage of the intercept and of the slopes, with NaN for "auto"."""
    given = as_list(control.get("shrink", 0))
    if len(given) not in (1, 2):
        raise MgwrsarError(
            "control['shrink'] must be a number, a pair (intercept, slopes) or 'auto'; "
            f"received {given!r:.80}."
        )
    amounts = [
        math.nan
        if isinstance(item, str) and item == "auto"
        else min(number(item, "control['shrink']", 0), _MOST_SHRINKAGE)
        for item in given
    ]
    return dict(zip(SHRINKAGES, (amounts[0], amounts[-1]), strict=True))


def read_bandwidth(sizes: Any, kernel: Kernel, control: dict[str, Any], clock: Clock | None) -> Bandwidth:
    """Return the bandwidth that `H` and `control` give, with NaN for whatever is left to a search."""
    axes = kernel.axes
    given = [None] * len(axes) if sizes is None else as_list(sizes)
    if len(given) != len(axes):
        raise MgwrsarError(
            f"H must have {len(axes)} value(s), for {' then '.join(axes)}; received {given!r:.80}."
        )
    found = {
        name: math.nan if size is None else read_size(size, "H", axis, clock if name == "time" else None)
        for (name, axis), size in zip(axes.items(), given, strict=True)
    }
    for key, high in (("alpha", 1.0), ("tau", 1e300)):
        if key in control:
            searched = isinstance(control[key], str) and control[key] == "auto"
            found[key] = math.nan if searched else number(control[key], f"control[{key!r}]", 0, high)
    if found.get("alpha", 1) != 1 and len(axes) < 2:
        raise MgwrsarError(
            f"control['alpha'] mixes a spatial and a temporal kernel, but this fit has one kernel; "
            f"received {control['alpha']!r}. Use Type 'GDT' without tau, or leave alpha out."
        )
    return Bandwidth(**found, **read_shrinkage(control))
