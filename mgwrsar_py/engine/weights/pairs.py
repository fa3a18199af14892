"""Compute the weights that targets give to a run of observations, in compiled loops.

A target is one row of a table: its point, and then the fields that are listed below. With Ks the kernel in
space and Kt that in time, its weight on an observation is

    (PRODUCT·Ks·Kt + SPACE_ALONE·Ks + TIME_ALONE·Kt) ** power

The weight is 0 if the observation is hidden: later than the target under `past`, at its site under
`other_sites`, or beyond its HORIZON under `NN`. A fast transform may take over the term in space alone or
that in time alone. The shape then says which of them are `kept` here.

In the names and docstrings, d is a distance in space and g a gap in time.
"""

import math
from typing import NamedTuple

from mgwrsar_py.arrays import Floats
from mgwrsar_py.engine.simd.compiling import helper, inlined
from mgwrsar_py.engine.simd.lanes import LANES, Lanes, how_many, load, store, where
from mgwrsar_py.engine.weights.given_distance import GivenDistance
from mgwrsar_py.engine.weights.points import CLOCK, DIMENSIONS, EARTH_RADIUS, SITE, TIME, X, Y, Z
from mgwrsar_py.engine.weights.profiles import GAUSS, HALVINGS_PER_SQUARE, apply_profile, halve

# The rates are 1/h². Tiles whose weights all lie under FLOOR may be skipped.
SPACE_RATE, TIME_RATE, HORIZON, PRODUCT, SPACE_ALONE, TIME_ALONE, FLOOR = range(DIMENSIONS, DIMENSIONS + 7)
FIELDS = FLOOR + 1
RUN_ROWS = DIMENSIONS + 1
WHOLE = (1.0, 1.0)  # both lone terms are kept: that in space, and that in time
RUN = 256  # observations for one matrix product, whose weights stay in the cache


class Shape(NamedTuple):
    """What all targets share. `near_space` and `near_time` weigh d² and g² in NN's distance.

    `is_linear` and `cosine` are explained by `joint_square`. A shape that has a `distance` of the user's own
    never reaches the compiled loops.
    """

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
    kept: tuple[float, float] = WHOLE
    is_linear: bool = False
    cosine: float = 0.0
    distance: GivenDistance | None = None


class Point(NamedTuple):
    """A target's coordinates. Unlike its row of the table, they can stay in registers through a loop."""

    x: float
    y: float
    z: float
    time: float
    clock: float
    site: float


@inlined
def point_of(fields: Floats) -> Point:
    """Return the place and the time of one row of the table of targets."""
    return Point(fields[X], fields[Y], fields[Z], fields[TIME], fields[CLOCK], fields[SITE])


@helper
def copy_run(rows: Floats, start: int, stop: int, out: Floats, at: int) -> None:
    """Copy those columns of `rows` to `out`, whose rows are padded, from its column `at`."""
    whole = (stop - start) // LANES * LANES
    for k in range(len(rows)):
        for j in range(0, whole, LANES):
            store(out[k], at + j, load(rows[k], start + j))
        for j in range(whole, stop - start):
            out[k, at + j] = rows[k, start + j]


@inlined
def _chords_to_arcs(squares: Lanes) -> Lanes:
    """Return squared distances along the sphere, given the squares of the straight chords."""
    diameter = 2.0 * EARTH_RADIUS
    s = squares * (1.0 / (diameter * diameter))
    # The series of asin², exact to rounding within 570 km.
    tail = 4 / 35 + s * (128 / 1575 + s * (128 / 2079))
    near = squares * (1.0 + s * (1 / 3 + s * (8 / 45 + s * tail)))
    far = s > 2e-3
    if not how_many(far):
        return near
    arcs = diameter * math.asin(min(math.sqrt(squares) / diameter, 1.0))
    return where(far, arcs * arcs, near)


@inlined
def _planar_squares(target: Point, run: Floats, j: int) -> Lanes:
    dx = load(run[X], j) - target.x
    dy = load(run[Y], j) - target.y
    return dx * dx + dy * dy


@inlined
def measure_space(target: Point, run: Floats, j: int, sphere: bool) -> Lanes:
    """Return the squared distances from the target to the vector of points that begins at `j`."""
    if not sphere:
        return _planar_squares(target, run, j)
    dz = load(run[Z], j) - target.z
    return _chords_to_arcs(_planar_squares(target, run, j) + dz * dz)


@inlined
def measure_time(target: Point, run: Floats, j: int, cycle: float) -> Lanes:
    """Return the squared gaps in time to the vector of points that begins at `j`, the short way round any
    cycle.
    """
    gap = load(run[CLOCK], j) - target.clock
    if cycle < math.inf:
        gap = min(abs(gap), cycle - abs(gap))
    return gap * gap


@inlined
def joint_square(shape: Shape, space: Lanes, time: Lanes, cosine: float) -> Lanes:
    """Return the squared distance in space and time, from the squares s² and g², of lanes or floats.

    It is s² + τ·g². If the shape `is_linear`, it is the square of GWmodel's distance, with λ = 1/(1 + √τ):

        λ·s + (1 − λ)·g + 2·cos ξ·√(λ·s·(1 − λ)·g)
    """
    if not shape.is_linear:
        return space + shape.tau * time
    in_space = math.sqrt(space)
    in_time = math.sqrt(shape.tau * time)
    total = (in_space + in_time + 2.0 * cosine * math.sqrt(in_space * in_time)) / (1.0 + math.sqrt(shape.tau))
    return total * total


@inlined
def least_joint_square(shape: Shape, space: float, time: float) -> float:
    """Return a lower bound on `joint_square`, over all pairs at least that far apart on each axis."""
    if shape.cosine >= 0.0:
        return joint_square(shape, space, time, shape.cosine)
    return joint_square(shape, space, time, 0.0) * (1.0 + shape.cosine) ** 2  # since 2·√(ab) ≤ a + b


@inlined
def nearness(shape: Shape, space: Lanes, time: Lanes) -> Lanes:
    """Return the squared distance by which `NN` ranks neighbours.

    A gap in a cycle counts as a chord of the unit circle.
    """
    if shape.cycle < math.inf:
        chord = 2.0 * math.sin(math.pi * math.sqrt(time) / shape.cycle)
        time = chord * chord
    return shape.near_space * space + shape.near_time * time


@inlined
def hide(target: Point, run: Floats, j: int, shape: Shape, mark: float, values: Lanes) -> Lanes:
    """Return the values, with `mark` in place of those for observations that the target may not see."""
    if shape.other_sites:
        values = where(load(run[SITE], j) == target.site, mark, values)
    if shape.past:
        values = where(load(run[TIME], j) > target.time, mark, values)
    return values


@helper
def _weigh_gaussian(fields: Floats, run: Floats, shape: Shape, out: Floats) -> None:
    """Write one target's weights under a product of Gaussians, which takes only one exponential."""
    target = point_of(fields)
    scale = shape.power * HALVINGS_PER_SQUARE
    space_rate = scale * fields[SPACE_RATE]
    time_rate = scale * (fields[TIME_RATE] + shape.tau * fields[SPACE_RATE])
    lift = 0.0 if fields[PRODUCT] == 1.0 else -shape.power * math.log2(fields[PRODUCT])
    for j in range(0, len(out), LANES):
        in_time = measure_time(target, run, j, shape.cycle) * time_rate + lift
        halvings = _planar_squares(target, run, j) * space_rate + in_time
        store(out, j, hide(target, run, j, shape, math.inf, halvings))
    for j in range(0, len(out), LANES):  # apart, the two loops' chains of steps are short enough to overlap
        store(out, j, halve(load(out, j)))


@inlined
def _write_space(target: Point, run: Floats, sphere: bool, out: Floats) -> None:
    if sphere:
        for j in range(0, len(out), LANES):
            store(out, j, measure_space(target, run, j, True))
    else:
        for j in range(0, len(out), LANES):
            store(out, j, _planar_squares(target, run, j))


@inlined
def kept_of_mix(shape: Shape, product: Lanes, in_space: Lanes, in_time: Lanes) -> tuple[Lanes, Lanes]:
    """Return what the shape keeps of the sum of a mix's three terms, and of the square of that sum."""
    space = shape.kept[0] * in_space
    time = shape.kept[1] * in_time
    crossed = product * (product + 2.0 * (in_space + in_time)) + 2.0 * in_space * in_time
    return product + space + time, crossed + space * space + time * time


@helper
def _weigh_part(fields: Floats, run: Floats, shape: Shape, out: Floats, squares: Floats) -> None:
    """Write what is kept of a mix of Gaussians, and of its square."""
    target = point_of(fields)
    both, space_alone, time_alone = fields[PRODUCT], fields[SPACE_ALONE], fields[TIME_ALONE]
    space_rate = fields[SPACE_RATE] * HALVINGS_PER_SQUARE
    time_rate = fields[TIME_RATE] * HALVINGS_PER_SQUARE
    _write_space(target, run, shape.sphere, out)
    for j in range(0, len(out), LANES):
        store(out, j, hide(target, run, j, shape, math.inf, load(out, j) * space_rate))
        in_time = measure_time(target, run, j, shape.cycle) * time_rate
        store(squares, j, hide(target, run, j, shape, math.inf, in_time))
    for j in range(0, len(out), LANES):
        space = halve(load(out, j))
        time = halve(load(squares, j))
        total, square = kept_of_mix(shape, both * space * time, space_alone * space, time_alone * time)
        store(out, j, total if shape.power == 1.0 else square)
        store(squares, j, square)


@helper
def _weigh_any(fields: Floats, run: Floats, shape: Shape, out: Floats) -> None:
    """Write one target's weights under any kernel.

    Each step is a loop of its own, so those that a kernel lacks cost nothing.
    """
    target = point_of(fields)
    vectors = range(0, len(out), LANES)
    _write_space(target, run, shape.sphere, out)
    both, space_alone, time_alone = fields[PRODUCT], fields[SPACE_ALONE], fields[TIME_ALONE]
    if fields[TIME_RATE] + shape.tau == 0.0 and space_alone + time_alone == 0.0 and both == 1.0:
        apply_profile(shape.space_profile, fields[SPACE_RATE], out)
    else:
        in_time = run[DIMENSIONS][: len(out)]
        for j in vectors:
            time = measure_time(target, run, j, shape.cycle)
            store(in_time, j, time)
            store(out, j, joint_square(shape, load(out, j), time, shape.cosine))
        apply_profile(shape.space_profile, fields[SPACE_RATE], out)
        apply_profile(shape.time_profile, fields[TIME_RATE], in_time)
        for j in vectors:
            time = load(in_time, j)
            store(out, j, (both * time + space_alone) * load(out, j) + time_alone * time)
    if shape.past or shape.other_sites:
        for j in vectors:
            store(out, j, hide(target, run, j, shape, 0.0, load(out, j)))
    if fields[HORIZON] < math.inf:
        for j in vectors:
            space = measure_space(target, run, j, shape.sphere)
            near = nearness(shape, space, measure_time(target, run, j, shape.cycle))
            store(out, j, where(near > fields[HORIZON], 0.0, load(out, j)))


@inlined
def _raise_to(power: float, weights: Floats) -> None:
    """Raise a padded row of weights to that power."""
    while power >= 2.0 and power % 2.0 == 0.0:
        for j in range(0, len(weights), LANES):
            store(weights, j, load(weights, j) * load(weights, j))
        power /= 2.0
    if power != 1.0:
        for j in range(len(weights)):
            weights[j] = math.pow(weights[j], power)


@helper
def weigh(targets: Floats, run: Floats, width: int, shape: Shape, tile: Floats, squares: Floats) -> None:
    """Write each target's weights on the first `width` points of `run` to its row of `tile`.

    Both are padded. `run` has `RUN_ROWS` rows, of which the last is working space. If only part of a mix is
    kept, its `squares` are written too, since they are not those of the tile.
    """
    is_gaussian = shape.space_profile == GAUSS and shape.time_profile == GAUSS
    is_plain_gaussian = is_gaussian and not (shape.sphere or shape.is_linear)
    for i in range(len(targets)):
        target = targets[i]
        out = tile[i][:width]
        is_product = target[SPACE_ALONE] + target[TIME_ALONE] == 0.0 and target[HORIZON] == math.inf
        if shape.kept != WHOLE:
            _weigh_part(target, run, shape, out, squares[i])
        elif is_product and is_plain_gaussian:
            _weigh_gaussian(target, run, shape, out)
        else:
            _weigh_any(target, run, shape, out)
            _raise_to(shape.power, out)
