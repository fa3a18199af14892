"""The slow twin: the definitions written out with n × n matrices, sharing nothing with the engine."""

import numpy as np

SHAPES = {
    "gauss": lambda u: np.exp(-(u**2) / 2),
    "exponential": lambda u: np.exp(-u),
    "bisq": lambda u: (1 - u**2) ** 2 * (u < 1),
    "epane": lambda u: (1 - u**2) * (u < 1),
    "tcub": lambda u: (1 - u**3) ** 3 * (u < 1),
    "triangle": lambda u: (1 - u) * (u < 1),
    "rectangle": lambda u: 1.0 * (u < 1),
}


def distances(a, b, greatcircle=False):
    if not greatcircle:
        return np.hypot(a[:, None, 0] - b[:, 0], a[:, None, 1] - b[:, 1])
    (lon1, lat1), (lon2, lat2) = np.radians(a[:, :2].T)[:, :, None], np.radians(b[:, :2].T)
    haversine = np.sin((lat1 - lat2) / 2) ** 2 + np.cos(lat1) * np.cos(lat2) * np.sin((lon1 - lon2) / 2) ** 2
    return 2 * 6371 * np.arcsin(np.sqrt(haversine))


def gaps(a, b, cycle):
    gap = np.abs(a[:, None, 2] - b[:, 2])
    return np.minimum(gap % cycle, cycle - gap % cycle) if cycle else gap


def unit_rows(matrix):
    totals = matrix.sum(axis=1, keepdims=True)
    return matrix / np.where(totals > 0, totals, 1)


def _axis(distance, visible, profile, size, adaptive):
    if not adaptive:
        return SHAPES[profile](distance / size) * visible
    rank, out = round(size) + {"gauss": 0, "exponential": 0, "rectangle": 1}.get(profile, 2), visible * 1.0
    for row, seen in enumerate(visible):
        if seen.sum() >= rank:
            h = np.sort(distance[row, seen])[rank - 1]
            inside = profile == "rectangle" or h == 0
            out[row] *= distance[row] <= h if inside else SHAPES[profile](distance[row] / h)
    return out


def _nearness(targets, sources, space, time, kind, cycle):
    if kind != "GDT":
        return space if kind == "GD" else time
    upper = np.triu_indices(len(sources), 1)
    a, b = (np.std(m[upper], ddof=1) for m in (distances(sources, sources), gaps(sources, sources, cycle)))
    if cycle:
        time = np.abs(
            np.exp(2j * np.pi * targets[:, None, 2] / cycle) - np.exp(2j * np.pi * sources[:, 2] / cycle)
        )
    return np.hypot(space / a, time / b)


def weights(sources, kernels, sizes, control, targets=None):
    """Targets × sources; both are rows of (x, y, time)."""
    in_sample, targets = targets is None, sources if targets is None else targets
    kind, (*_, last) = control.get("Type", "GD"), kernels
    cycle = float(last.split("_")[-1]) if last[-1].isdigit() else None
    profiles, adaptive = (
        [name.split("_")[0] for name in kernels],
        [*np.atleast_1d(control.get("adaptive", False)), False],
    )
    space, time = distances(targets, sources, "distance" in control), gaps(targets, sources, cycle)
    if callable(control.get("distance")):
        space = control["distance"](targets[:, :2], sources[:, :2])
    visible = sources[:, 2] <= targets[:, None, 2] if "past" in last else np.ones(space.shape, bool)
    if "NN" in control:
        near = np.where(visible, _nearness(targets, sources, space, time, kind, cycle), np.inf)
        visible &= near <= np.sort(near, axis=1)[:, [min(control["NN"], len(sources)) - 1]] * (1 + 1e-12)
    first = time if kind == "T" else np.sqrt(space**2 + control.get("tau", 0) * time**2)
    if "lamda" in control:
        in_space, in_time = control["lamda"] * space, (1 - control["lamda"]) * time
        first = in_space + in_time + 2 * np.sqrt(in_space * in_time) * np.cos(control.get("ksi", 0))
    out = _axis(first, visible, profiles[0], sizes[0], adaptive[0])
    if len(kernels) == 2:
        second, alpha = _axis(time, visible, profiles[1], sizes[1], adaptive[1]), control.get("alpha", 1)
        if control.get("mix") != "raw":
            out, second = unit_rows(out), unit_rows(second)
        out = alpha * out * second + (1 - alpha) * (out + second)
    if in_sample and control.get("isgcv"):
        np.fill_diagonal(out, 0)
    return unit_rows(out)


def local_operator(design, weight):
    """C = (XᵀWX)⁻¹XᵀW, with zero rows for the columns that lm would drop."""
    root, kept = np.sqrt(weight / (weight.max() or 1)), []
    order = np.argsort(-root)  # Householder QR is only row-wise stable with heavy rows first
    scaled = (design * root[:, None])[order]
    for column in range(design.shape[1]):
        rest = np.linalg.qr(scaled[:, [*kept, column]], mode="r")[-1, -1]
        if abs(rest) > 1e-7 * np.linalg.norm(scaled[:, column]):
            kept.append(column)
    span, upper = np.linalg.qr(scaled[:, kept])
    out = np.zeros(design.T.shape)
    out[np.ix_(kept, order)] = np.linalg.solve(upper, span.T) * root[order]
    return out


def operators(design, weight, fallback=None, offsets=None):
    """Targets × columns × sources, and which targets are isolated.

    `fallback` holds the weights of isolated targets, and `offsets` makes the fits local linear.
    """
    out, isolated = [], []
    for row, own in enumerate(weight):
        wide = (
            design if offsets is None else np.hstack([design, *(design * o[:, None] for o in offsets[row].T)])
        )
        isolated.append((own > 0).sum() <= wide.shape[1])
        if isolated[-1]:
            own = np.ones(len(design)) if fallback is None else fallback[row]
        out.append(local_operator(wide, own)[: design.shape[1]])
    return np.array(out), np.array(isolated)


def hat(design, operator):
    return np.einsum("ik,ikj->ij", design, operator)


def mixed(design, constant, weight, **options):
    """The whole model's operator (rows × columns × rows), and the varying part's hat matrix."""
    varying = [k for k in range(design.shape[1]) if k not in constant]
    local, identity = operators(design[:, varying], weight, **options)[0], np.eye(len(design))
    smoother = hat(design[:, varying], local)
    left = (identity - smoother) @ design[:, constant]
    fixed = np.linalg.solve(left.T @ left, left.T @ (identity - smoother))
    out = np.empty((len(design), design.shape[1], len(design)))
    out[:, constant], out[:, varying] = fixed, local @ (identity - design[:, constant] @ fixed)
    return out, smoother


def backfit(design, weight_by_column, offsets=None):
    """The operator that solves all backfitting equations at once. None marks a constant column."""
    size, width = design.shape
    alone = [
        operators(
            design[:, [k]],
            np.ones((size, size)) if weight is None else weight,
            None,
            None if weight is None else offsets,
        )[0][:, 0]
        for k, weight in enumerate(weight_by_column)
    ]
    system = np.block(
        [[np.eye(size) if k == m else alone[k] * design[:, m] for m in range(width)] for k in range(width)]
    )
    return np.linalg.solve(system, np.vstack(alone)).reshape(width, size, size).swapaxes(0, 1)


def errors(design, operator, response, trace=None):
    smoother = hat(design, operator)
    noise = ((response - smoother @ response) ** 2).sum() / (len(response) - (trace or np.trace(smoother)))
    return np.sqrt(noise * (operator**2).sum(axis=2))


def stwr_weights(
    sources, response, stages, size, alpha, theta, profile="bisq", targets=None, leave_out=False
):
    """Targets × sources for the latest stage, with an adaptive b₀ and no widening."""
    times = np.unique(sources[:, 2])[-stages:]
    age, latest = times[-1] - sources[:, 2], sources[:, 2] == times[-1]
    space = distances(sources[latest] if targets is None else targets, sources)
    reach = np.sort(space[:, latest], axis=1)[:, [size - 1]]
    radius, span = reach - age * np.tan(theta), times[-1] - times[0] + np.diff(times)[0]
    with np.errstate(divide="ignore", invalid="ignore"):
        change = np.abs((response[latest, None] - response) / response) * span / age
        temporal = np.where(latest, 0, np.where(response == 0, 1, 2 / (1 + np.exp(-change)) - 1))
        if targets is not None or leave_out:
            near = space[:, latest]
            temporal = unit_rows(np.where((near < reach) & (near > 0), 1 / near, 0)) @ temporal
    out = (1 - alpha) * SHAPES[profile](space / radius) + alpha * temporal
    out *= (space < radius) & (sources[:, 2] >= times[0])
    if leave_out:
        out[np.arange(len(out)), np.flatnonzero(latest)] = 0
    return out


def shrunk(design, weight, intercept, slopes):
    """The shrunk GWR's operator (rows × columns × rows), for weights that peak at 1."""
    size, width = design.shape
    back = np.diag(1 / np.append(1, design[:, 1:].std(axis=0)))
    back[0, 1:] = -design[:, 1:].mean(axis=0) * back.diagonal()[1:]
    z, prior = design @ back, np.diag([intercept] + [slopes] * (width - 1))
    local = np.array([np.linalg.solve(z.T * own @ z + prior, z.T * own) for own in weight])
    left, pull = np.eye(size) - hat(z, local), size * 0.1 / (1 + slopes / 1000)
    centre = np.linalg.solve(
        (left @ z).T @ (left @ z) + pull * np.eye(width), (left @ z).T @ left + pull * np.linalg.pinv(z)
    )
    return back @ (centre + local @ (np.eye(size) - z @ centre))
