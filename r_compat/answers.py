"""What R answered in one comparison, kept so that the comparison can be replayed where there is no R.

The file is JSON: the versions, the backend, a digest of the inputs, the settings, and each answer by its key.
"""

import hashlib
import json
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.engine.weights.kernel import Kernel
from mgwrsar_py.errors import MgwrsarError
from mgwrsar_py.files.replacing import replacing
from mgwrsar_py.formula.labels import Labels
from mgwrsar_py.record import Record
from r_compat.fields import NewData
from r_compat.session import RError

_FORMAT = "r_compat record 1"
_DIGITS = 40  # binary ones, of each input: the last few can differ between machines
_SAME_SETTINGS = 1e-6  # relative: a search may end a rounding away on another machine
_KERNEL_SETTINGS = ("past", "cycle", "joint", "raw_mix", "neighbours", "greatcircle")


def _to_json(value: Any) -> Any:
    """Return one of R's answers in the types that JSON has. Arrays and frames keep their shapes and names."""
    if isinstance(value, pd.DataFrame):
        return {"frame": _to_json(value.to_numpy()), "names": list(value.columns)}
    if isinstance(value, pd.Series):
        return {"series": _to_json(value.to_numpy()), "names": list(value.index)}
    if isinstance(value, np.ndarray):
        items = [item if np.isfinite(item) else str(item) for item in value.ravel().tolist()]
        return {"array": items, "shape": value.shape}
    return (
        {"fields": {key: _to_json(item) for key, item in value.items()}} if isinstance(value, dict) else value
    )


def _from_json(value: Any) -> Any:
    """Return the answer that `_to_json` wrote."""
    if not isinstance(value, dict):
        return value
    if "frame" in value:
        return pd.DataFrame(_from_json(value["frame"]), columns=value["names"])
    if "series" in value:
        return pd.Series(_from_json(value["series"]), value["names"])
    if "array" in value:
        return np.array(value["array"], float).reshape(value["shape"])
    return {key: _from_json(item) for key, item in value["fields"].items()}


def _bytes(value: Any) -> bytes:
    """Return an input as bytes for the digest. Numbers are rounded, so that every machine gives the same."""
    if isinstance(value, Labels):
        return json.dumps(value.levels).encode() + _bytes(value.codes)
    if not isinstance(value, np.ndarray):
        return json.dumps(value, default=str).encode()
    fractions, exponents = np.frexp(value.astype(float))
    rounded = np.ldexp(np.round(np.ldexp(fractions, _DIGITS)), exponents - _DIGITS) + 0.0
    return str(value.shape).encode() + np.nan_to_num(rounded).astype("<f8").tobytes()


def _kernel_settings(kernel: Kernel) -> dict[str, Any]:
    """Return the settings that every kernel has, in the form in which they enter the digest."""
    axes = {
        name: axis and {"profile": axis.profile, "adaptive": axis.adaptive}
        for name, axis in (("space", kernel.space), ("time", kernel.time))
    }
    return axes | {name: getattr(kernel, name) for name in _KERNEL_SETTINGS}


def _inputs(record: Record, new: NewData | None) -> Iterator[Any]:
    """Yield everything on which R's answers depend, for the digest.

    Users keep records beside their tests, so the digest of a call must be the same in every release. A
    new setting therefore enters it only when the call uses that setting.
    """
    problem = record.problem
    kernel = problem.kernel
    context = record.context
    options = problem.options
    yield [
        context.coding.source,
        context.kind,
        context.kernels,
        list(context.variables),
        context.coding.values,
    ]
    yield [options.model, options.family, options.degree, options.leave_out, options.noise, options.effects]
    yield [options.robust, options.centred, options.best_instruments, options.boost_steps, options.boost_rate]
    yield [
        record.has_errors,
        [name for name, is_set in asdict(options.quirks.of_the_fit).items() if is_set],
        _kernel_settings(kernel),
    ]
    rare_settings = {"ksi": kernel.ksi, "power": options.power, "convention": options.convention or None}
    yield from ([name, value] for name, value in rare_settings.items() if value is not None)
    yield from context.variables.values()
    yield from (problem.places, problem.constant, problem.weights, problem.sites, problem.target_rows)
    if problem.lag is not None:
        lag = problem.lag.sorted_indices()
        yield from (lag.indptr, lag.indices, lag.data)
    if new is not None:
        yield from (new.method, new.rows.places, *new.rows.columns.values())


def _settings(record: Record) -> list[float]:
    """Return the bandwidths and the other settings of a fit, as one list of numbers."""
    plan = record.plan
    sizes = [size for bandwidth in (*plan.bandwidths, *plan.finest) for size in vars(bandwidth).values()]
    sizes += [
        size for layer in plan.layers for size in (layer.space, layer.time, layer.period, layer.variance)
    ]
    sizes += [curve.variance for curve in plan.curves]
    return sizes + (list(vars(plan.stages).values()) if plan.stages else [])


@dataclass
class Answers:
    """R's answers in one comparison, each under its key. If they are `replayed`, they came from a file."""

    backend: str
    versions: dict[str, str]
    digest: str
    settings: list[float]
    kept: dict[str, Any] = field(default_factory=dict)
    replayed: bool = False

    @classmethod
    def about(
        cls, record: Record, new: NewData | None, question: Any, backend: str, versions: dict[str, str]
    ) -> "Answers":
        """Start an empty set of answers about a fit and its new rows.

        `question` holds a search's own settings.
        """
        digest = hashlib.sha256()
        for value in (question, *_inputs(record, new)):
            digest.update(hashlib.sha256(_bytes(value)).digest())
        return cls(backend, versions, digest.hexdigest(), _settings(record))

    def __call__(self, key: str, ask: Callable[[], Any]) -> Any:
        """Return the answer under that key, or raise the error that R stopped with. `ask` gets it from R."""
        if key not in self.kept:
            if self.replayed:
                raise MgwrsarError(
                    f"The record lacks {key!r}, so it is of another comparison. Write it anew, with R."
                )
            try:
                self.kept[key] = {"value": ask()}
            except RError as error:
                self.kept[key] = {"error": str(error)}
        if "error" in self.kept[key]:
            raise RError(self.kept[key]["error"])
        return self.kept[key]["value"]

    def write(self, path: Path) -> None:
        """Write the answers to a file, which takes the place of any earlier one only once it is whole."""
        content = {
            "format": _FORMAT,
            "backend": self.backend,
            "versions": self.versions,
            "inputs_sha256": self.digest,
            "settings": _to_json(np.array(self.settings, float)),
            "answers": _to_json(self.kept),
        }
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as draft:
            draft.write_text(json.dumps(content, separators=(",", ":"), allow_nan=False) + "\n", "utf-8")

    @classmethod
    def read(cls, path: Path) -> "Answers":
        """Return the answers of R that a file records."""
        try:
            content = json.loads(path.read_text("utf-8"))
            if content["format"] != _FORMAT:
                raise ValueError(f"its format is {content['format']!r}")
            settings = list(_from_json(content["settings"]))
            kept = _from_json(content["answers"])
            return cls(
                content["backend"], dict(content["versions"]), content["inputs_sha256"], settings, kept, True
            )
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise MgwrsarError(
                f"{str(path)!r} is not a record of compare ({type(error).__name__}: {error})."
            ) from error

    def mismatch(self, wanted: "Answers") -> str:
        """Say what these answers are about if it is not the comparison that is `wanted`, and else return
        nothing.
        """
        if self.digest != wanted.digest:
            return "other data, or another call"
        same = len(self.settings) == len(wanted.settings) and np.allclose(
            self.settings, wanted.settings, _SAME_SETTINGS, 0, equal_nan=True
        )
        return "" if same else "a fit at other bandwidths"
