"""Write and read the model file, which is a zip of `model.json` and NumPy arrays, with no pickle in it.

The compiled loops do not check their indices, so every shape and position in a file is checked when it is
read.
"""

import json
import math
import os
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mgwrsar_py.arrays import Array, require_room
from mgwrsar_py.core.families import FAMILIES
from mgwrsar_py.engine.weights.kernel import ALL_PROFILES
from mgwrsar_py.errors import MgwrsarError, listing
from mgwrsar_py.files.replacing import replacing
from mgwrsar_py.formula.design import own_functions
from mgwrsar_py.gp.layers import Layer
from mgwrsar_py.models.catalogue import MODELS
from mgwrsar_py.record import Record
from mgwrsar_py.storage.codec import decode, encode
from mgwrsar_py.storage.migrations import from_format_2

FORMAT = "mgwrsar_py model"
PARTITIONED_FORMAT = "mgwrsar_py partitioned model"  # its record holds only a sample of the rows
VERSION = 4
_MANIFEST = "model.json"
_MANIFEST_SWELL = 16  # parsed JSON takes about this many times its own size
_PLAIN_KINDS = "biufcmM"
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    RuntimeError,
    LookupError,
    ValueError,
    TypeError,
    AttributeError,
    ArithmeticError,
)


def _with_functions(record: Record, functions: dict[str, Callable[..., Any]]) -> Record:
    """Return the record with those functions as the ones that its formula may call."""
    return replace(
        record, context=replace(record.context, coding=replace(record.context.coding, functions=functions))
    )


def write(record: Record, path: str | os.PathLike[str], whole: dict[str, Any] | None = None) -> None:
    """Write the record to `path`. A failure leaves an earlier file whole.

    For the sample of a partitioned fit, `whole` describes all the rows.
    """
    arrays: list[Array] = []
    content = encode(_with_functions(record, {}), arrays)
    entries = {"format": FORMAT, "version": VERSION, "content": content}
    if whole is not None:
        entries |= {"format": PARTITIONED_FORMAT, "whole": encode(whole, arrays)}
    manifest = json.dumps(entries, allow_nan=False)
    require_room(
        "The saved model",
        (sum(a.nbytes for a in arrays) + _MANIFEST_SWELL * len(manifest)) / 8,
        "Use to_frame().",
    )
    _prove_readable(manifest, arrays)
    with replacing(path) as draft:
        _write_archive(draft, manifest, arrays)


def _prove_readable(manifest: str, arrays: list[Array]) -> None:
    """Decode what is about to be written, so that no file is saved that `load` would refuse."""
    try:
        if odd := [array.dtype for array in arrays if array.dtype.kind not in _PLAIN_KINDS]:
            raise TypeError(f"it holds an array of type {odd[0]}")
        _check(decode(json.loads(manifest)["content"], arrays))
    except _DAMAGE as error:
        raise MgwrsarError(f"This model could not be opened again, so it is not saved: {error}.") from error


def _write_archive(path: Path, manifest: str, arrays: list[Array]) -> None:
    """Write the JSON and the arrays as the members of a zip file."""
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(_MANIFEST, manifest)
        for number, array in enumerate(arrays):
            with archive.open(f"arrays/{number}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.ascontiguousarray(array), (1, 0), allow_pickle=False)


def _read_array(archive: zipfile.ZipFile, name: str) -> Array:
    """Return one array of the archive. Its header is believed only as far as the member's true size."""
    with archive.open(name) as member:
        np.lib.format.read_magic(member)
        shape, fortran, dtype = np.lib.format.read_array_header_1_0(member)
        if (
            dtype.kind not in _PLAIN_KINDS
            or fortran
            or math.prod(shape) * dtype.itemsize > archive.getinfo(name).file_size
        ):
            raise ValueError(f"{name} is not a plain array")
        return np.frombuffer(bytearray(member.read()), dtype).reshape(shape)


def _all_layers(record: Record) -> tuple[Layer, ...]:
    """Return the layers of an automatic fit, with the faint ones that only widen its intervals."""
    plan = record.plan
    return plan.layers + (plan.validation.faint if plan.validation else ())


def _arrays_agree(record: Record) -> bool:
    """Say whether every array has the shape and the type that the numbers of rows and columns call for."""
    problem = record.problem
    estimate = record.estimate
    inference = estimate.inference
    size, width = problem.design.shape
    by_coefficient = (len(estimate.rows), len(record.context.names))
    shapes: list[tuple[Any, tuple[int, ...]]] = [
        (problem.response, (size,)),
        (problem.offset, (size,)),
        (problem.places, (size, 3)),
        (problem.design, (size, width)),
        (estimate.coefficients, by_coefficient),
        (estimate.fitted, by_coefficient[:1]),
    ]
    optional = (
        problem.weights,
        problem.trials,
        problem.precision,
        problem.noise_variances,
        estimate.robust_weights,
        estimate.link,
    )
    shapes += [(array, (size,)) for array in optional if array is not None]
    if (posterior := estimate.posterior) is not None:
        features = width + sum(layer.rank for layer in record.plan.layers if layer.is_shared)
        features += sum(curve.splines.shape[1] for curve in record.plan.curves)
        shapes += [(posterior.duals, (size,)), (posterior.shared, (features,)), (posterior.centre, (width,))]
    shapes += [(curve.knots, (len(curve.splines) + 4,)) for curve in record.plan.curves]
    if (distance := problem.kernel.distance) is not None and distance.places is not None:
        shapes.append((distance.matrix, (len(distance.places),) * 2))
    trends = [layer.trend for layer in _all_layers(record) if layer.trend]
    shapes += [(trend.centres, (len(trend.weights), 3)) for trend in trends]
    if inference is None and not record.spec.by_term:  # only such a fit can compute it later
        return False
    if inference is not None:
        shapes.append((inference.leverage, by_coefficient[:1]))
    if inference is not None and inference.errors is not None:
        shapes.append((inference.errors, by_coefficient))
    return bool(
        all(array.shape == shape and array.dtype == float for array, shape in shapes)
        and np.isfinite(problem.places).all()
        and np.isfinite(problem.design).all()
        and (len(record.context.index), len(record.context.coding.names)) == (size, width)
        and len(record.context.names) == width + (problem.lag is not None)
        and (problem.lag is None or problem.lag.shape == (size, size))
        and (problem.sites is None or problem.sites.shape == (size,))
    )


def _positions_are_in_range(record: Record) -> bool:
    """Say whether every stored position of a row or a column points at one that exists."""
    problem = record.problem
    size, width = problem.design.shape
    bounds: list[tuple[Any, int]] = [
        (record.estimate.rows, size),
        (problem.constant, len(record.context.names)),
    ]
    if problem.target_rows is not None:
        bounds.append((problem.target_rows, size))
    if problem.sites is not None:
        bounds.append((problem.sites, 2**62))
    layers = _all_layers(record)
    bounds += [(np.array(layer.columns), width) for layer in layers]
    bounds += [(np.array([layer.trend.column]), width) for layer in layers if layer.trend]
    bounds += [(np.array([curve.column]), width) for curve in record.plan.curves]
    bounds += [(np.array(term.columns + term.marginal), width) for term in problem.terms]
    return all(array.dtype == np.int64 and ((array >= 0) & (array < bound)).all() for array, bound in bounds)


def _settings_are_valid(record: Record) -> bool:
    """Say whether the model, its kernel and its bandwidths are ones that a fit could have made."""
    problem = record.problem
    plan = record.plan
    return (
        record.model in MODELS
        and len(plan.bandwidths) == (len(record.context.names) if record.is_multiscale else 1)
        and all(size.space > 0 and size.time > 0 for size in plan.finest)
        and all(0 <= size.alpha <= 1 and 0 <= size.tau < math.inf for size in plan.finest)
        and all(
            layer.space >= 0 and layer.time > 0 and layer.period > 0 and 0 <= layer.variance < math.inf
            for layer in _all_layers(record)
        )
        and all(axis.profile in ALL_PROFILES for axis in problem.kernel.axes.values())
        and problem.kernel.cycle > 0
        and (problem.kernel.neighbours is None or problem.kernel.neighbours > 0)
        and problem.workers.cluster is None
        and problem.holdout is None
        and problem.roots is None
        and problem.options.family in FAMILIES
    )


def _check(record: Record) -> None:
    """Raise ValueError unless the record is safe to hand to the compiled loops."""
    if not (_arrays_agree(record) and _positions_are_in_range(record) and _settings_are_valid(record)):
        raise ValueError("its parts do not agree")


def _read_record(archive: zipfile.ZipFile, name: str, form: str) -> tuple[Record, Any]:
    """Return the checked record in an archive of the format `form`, and its `whole` if it is a partitioned
    fit.
    """
    swollen = sum(
        member.file_size * (_MANIFEST_SWELL if member.filename == _MANIFEST else 1)
        for member in archive.infolist()
    )
    require_room(f"{name}, unpacked,", swollen / 8, "It is not a file that save() wrote.")
    manifest = json.loads(archive.read(_MANIFEST))
    if manifest["format"] == PARTITIONED_FORMAT != form:
        raise MgwrsarError(f"{name} is only a part of a fit on a Dask DataFrame. Load its folder.")
    if manifest["format"] != form:
        raise ValueError("it is of another format")
    if manifest["version"] > VERSION:
        raise MgwrsarError(
            f"{name} has format version {manifest['version']}, which is newer than this release's "
            f"{VERSION}. Upgrade mgwrsar_py to open it."
        )
    arrays = [_read_array(archive, f"arrays/{number}.npy") for number in range(len(archive.infolist()) - 1)]
    # Format 4 only added fields that have defaults, so a file of format 3 is read as it stands.
    read_content = decode if manifest["version"] >= 3 else from_format_2
    record: Record = read_content(manifest["content"], arrays)
    _check(record)
    return record, decode(manifest.get("whole"), arrays)


def read(
    path: str | os.PathLike[str], functions: dict[str, Callable[..., Any]], form: str = FORMAT
) -> tuple[Record, Any]:
    """Return the record in a file, and, for a partitioned fit, the description of all its rows.

    The model's formula may call only the built-in transforms and `functions`.
    """
    name = repr(os.fspath(path))
    with open(path, "rb") as file:
        try:
            record, whole = _read_record(zipfile.ZipFile(file), name, form)
            needed = own_functions(record.context.coding.formula)
        except MgwrsarError:
            raise
        except (*_DAMAGE, OSError, AssertionError) as error:
            raise MgwrsarError(
                f"{name} is not a saved mgwrsar_py model, or is truncated or damaged: {error}."
            ) from error
    distance = record.problem.kernel.distance
    if distance is not None and distance.matrix is None:
        if "distance" not in functions:
            raise MgwrsarError(
                f"The model in {name} measures distances by a function, which a file does not hold. Pass it "
                "as load(path, functions={'distance': ...})."
            )
        kernel = replace(record.problem.kernel, distance=replace(distance, function=functions["distance"]))
        record = replace(record, problem=replace(record.problem, kernel=kernel))
    if missing := [function for function in needed if function not in functions]:
        raise MgwrsarError(
            f"The formula in {name} calls {listing(missing)}, which is not built in. If you trust the "
            f"file, vouch for it by passing load(path, functions={{{missing[0]!r}: ...}})."
        )
    return _with_functions(record, {function: functions[function] for function in needed}), whole
