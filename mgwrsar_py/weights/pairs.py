"""The weights that targets give to a run of observations.

A target is one row of a table: its point, then the fields below. Its weight on an observation is

    (PRODUCT·Ks·Kt + SPACE_ALONE·Ks + TIME_ALONE·Kt) ** power

where the observation is visible: not later under `past`, elsewhere under `other_sites`, and
within HORIZON under `NN`.
"""

import math
from typing import NamedTuple

from mgwrsar_py.arrays import Floats
from mgwrsar_py.compiling import helper
from mgwrsar_py.weights.points import CLOCK, DIMENSIONS, EARTH_RADIUS, SITE, TIME, X, Y, Z
from mgwrsar_py.weights.profiles import GAUSS, HALVINGS_PER_SQUARE, apply_profile, halve

# The rates are 1/h². Tiles whose weights all lie under FLOOR may be skipped.
SPACE_RATE, TIME_RATE, HORIZON, PRODUCT, SPACE_ALONE, TIME_ALONE, FLOOR = range(DIMENSIONS, DIMENSIONS + 7)
FIELDS = FLOOR + 1
RUN = 256  # observations for one matrix product, whose weights stay in the cache


class Shape(NamedTuple):
    """What all targets share. `near_space` and `near_time` weigh d² and g² in NN's distance."""

    space_profile: int
    time_profile: int
    cycle: float
    past: bool
    sphere: bool
    tau: float
    near_space: float
    near_time: float
    power: float
    other_sites: bool


@helper
def _chords_to_arcs(squares: Floats) -> None:
    diameter = 2.0 * EARTH_RADIUS
    far = 0
    for j in range(len(squares)):
        far += squares[j] > 2e-3 * diameter * diameter
    if far:
        for j in range(len(squares)):
            half_angle = math.asin(min(math.sqrt(squares[j]) / diameter, 1.0))
            squares[j] = (diameter * half_angle) * (diameter * half_angle)
        return
    for j in range(len(squares)):  # the series of asin², exact to rounding within 570 km
        s = squares[j] * (1.0 / (diameter * diameter))
        tail = 4 / 35 + s * (128 / 1575 + s * (128 / 2079))
        squares[j] *= 1.0 + s * (1 / 3 + s * (8 / 45 + s * tail))


@helper
def measure_space(target: Floats, points: Floats, start: int, sphere: bool, out: Floats) -> None:
    """Squared distances from the target to the run that begins at `start`."""
    x, y, z = target[X], target[Y], target[Z]
    xs, ys, zs = points[X][start:], points[Y][start:], points[Z][start:]
    for j in range(len(out)):
        dx = xs[j] - x
        dy = ys[j] - y
        dz = zs[j] - z
        out[j] = dx * dx + dy * dy + dz * dz
    if sphere:
        _chords_to_arcs(out)


@helper
def measure_time(target: Floats, points: Floats, start: int, cycle: float, out: Floats) -> None:
    """Squared gaps in time, the short way round the cycle."""
    clock = target[CLOCK]
    clocks = points[CLOCK][start:]
    for j in range(len(out)):
        gap = abs(clocks[j] - clock)
        gap = gap if gap < cycle - gap else cycle - gap
        out[j] = gap * gap


@helper
def nearness(shape: Shape, space: float, time: float) -> float:
    """The squared distance by which NN ranks. A cycle is laid on the unit circle."""
    if shape.cycle < math.inf:
        chord = 2.0 * math.sin(math.pi * math.sqrt(time) / shape.cycle)
        time = chord * chord
    return shape.near_space * space + shape.near_time * time


@helper
def hide(
    target: Floats,
    points: Floats,
    start: int,
    shape: Shape,
    space: Floats,
    time: Floats,
    mark: float,
    out: Floats,
) -> None:
    """Write `mark` into `out` where the target cannot see the observation."""
    now = target[TIME]
    here = target[SITE]
    horizon = target[HORIZON]
    times = points[TIME][start:]
    sites = points[SITE][start:]
    if shape.other_sites:
        for j in range(len(out)):
            out[j] = mark if sites[j] == here else out[j]
    if shape.past:
        for j in range(len(out)):
            out[j] = mark if times[j] > now else out[j]
    if horizon < math.inf:
        for j in range(len(out)):
            out[j] = mark if nearness(shape, space[j], time[j]) > horizon else out[j]


@helper
def _gaussian_halvings(target: Floats, points: Floats, start: int, shape: Shape, out: Floats) -> None:
    """−log₂ of the weights: a product of Gaussians is one exponential."""
    scale = shape.power * HALVINGS_PER_SQUARE
    space_rate = scale * target[SPACE_RATE]
    time_rate = scale * (target[TIME_RATE] + shape.tau * target[SPACE_RATE])
    lift = 0.0 if target[PRODUCT] == 1.0 else -shape.power * math.log2(target[PRODUCT])
    x = target[X]
    y = target[Y]
    clock = target[CLOCK]
    cycle = shape.cycle
    xs = points[X][start:]
    ys = points[Y][start:]
    clocks = points[CLOCK][start:]
    for j in range(len(out)):
        dx = xs[j] - x
        dy = ys[j] - y
        gap = abs(clocks[j] - clock)
        gap = gap if gap < cycle - gap else cycle - gap
        out[j] = (dx * dx + dy * dy) * space_rate + (gap * gap * time_rate + lift)
    if shape.past or shape.other_sites:
        hide(target, points, start, shape, out, out, math.inf, out)


@helper
def _weigh_any(
    target: Floats, points: Floats, start: int, shape: Shape, scratch: Floats, out: Floats
) -> None:
    space = scratch[0][: len(out)]
    time = scratch[1][: len(out)]
    measure_space(target, points, start, shape.sphere, space)
    measure_time(target, points, start, shape.cycle, time)
    for j in range(len(out)):
        out[j] = 1.0
    hide(target, points, start, shape, space, time, 0.0, out)
    if shape.tau > 0.0:
        for j in range(len(out)):
            space[j] += shape.tau * time[j]
    apply_profile(shape.space_profile, target[SPACE_RATE], space)
    apply_profile(shape.time_profile, target[TIME_RATE], time)
    both = target[PRODUCT]
    space_alone = target[SPACE_ALONE]
    time_alone = target[TIME_ALONE]
    for j in range(len(out)):
        out[j] *= (both * time[j] + space_alone) * space[j] + time_alone * time[j]


@helper
def _raise_to(power: float, values: Floats) -> None:
    while power >= 2.0 and power % 2.0 == 0.0:
        for j in range(len(values)):
            values[j] *= values[j]
        power /= 2.0
    if power != 1.0:
        for j in range(len(values)):
            values[j] = math.pow(values[j], power)


@helper
def _is_product(target: Floats) -> bool:
    return target[SPACE_ALONE] + target[TIME_ALONE] == 0.0 and target[HORIZON] == math.inf


@helper
def weigh(targets: Floats, points: Floats, start: int, shape: Shape, scratch: Floats, tile: Floats) -> None:
    """Fill the flat `tile` with each target's weights, in turn, on the run that begins at `start`."""
    width = len(tile) // len(targets)
    gaussian = shape.space_profile + shape.time_profile == 2 * GAUSS and not shape.sphere
    for i in range(len(targets)):
        gaussian &= _is_product(targets[i])
    if gaussian:
        for i in range(len(targets)):
            _gaussian_halvings(targets[i], points, start, shape, tile[i * width : (i + 1) * width])
        for j in range(len(tile)):  # one long loop is much faster than a short one for each target
            tile[j] = halve(tile[j])
        return
    for i in range(len(targets)):
        target = targets[i]
        out = tile[i * width : (i + 1) * width]
        if _is_product(target) and target[TIME_RATE] + shape.tau == 0.0 and target[PRODUCT] == 1.0:
            measure_space(target, points, start, shape.sphere, out)
            apply_profile(shape.space_profile, target[SPACE_RATE], out)
            if shape.past or shape.other_sites:
                hide(target, points, start, shape, out, out, 0.0, out)
        else:
            _weigh_any(target, points, start, shape, scratch, out)
    _raise_to(shape.power, tile)
