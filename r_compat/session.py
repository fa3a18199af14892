"""The embedded R, and values going to it and coming back.

Only rpy2's low-level interface is used: it needs no conversion rules, so any thread may call.
"""

import contextlib
import functools
import os
import signal
import threading
import warnings
from collections.abc import Iterator, Mapping
from importlib import resources
from typing import Any

import numpy as np
import pandas as pd

from mgwrsar_py.errors import MgwrsarError, MissingExtraError
from mgwrsar_py.formula.labels import LOGICAL, Labels

_lock = threading.RLock()  # R runs one thing at a time
_LIBRARY_PATH = "LD_LIBRARY_PATH"
_INTEGER_NA = -(2**31)


class RError(MgwrsarError):
    """R stopped with an error; the message is R's."""


@functools.cache
def _start() -> tuple[Any, Any]:
    """Start R, and return rpy2's interface and an R environment that holds the functions of our R files."""
    library_path = os.environ.get(_LIBRARY_PATH)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            from rpy2 import rinterface

            rinterface.initr()
    except Exception as error:  # an rpy2 that is too new for this R raises an error of cffi's
        raise MissingExtraError(
            f"r_compat needs R and an rpy2 that loads it ({type(error).__name__}: {error}). Install R, on "
            "Debian with `apt-get install r-base-dev`, then the extra mgwrsar_py[r], for example with "
            "`pip install '.[r]'` in a clone. R 4.2 needs 'rpy2-rinterface<3.6.6'."
        ) from error
    finally:
        # rpy2 exports R's library path, under which a child process can load the wrong libpython.
        os.environ.pop(_LIBRARY_PATH, None)
        os.environ.update({} if library_path is None else {_LIBRARY_PATH: library_path})
    base = rinterface.baseenv
    scope = base["new.env"](parent=base["asNamespace"]("stats"))
    for file in sorted((resources.files(__package__) / "R").iterdir(), key=lambda file: file.name):
        base["eval"](base["parse"](text=file.read_text(encoding="utf-8")), scope)
    return rinterface, scope


def _to_r(r: Any, value: Any) -> Any:
    """Return a Python value as one of R's. A dict becomes a named list, and labels become a factor."""
    if value is None or isinstance(value, r.Sexp):
        return r.NULL if value is None else value
    if isinstance(value, Labels):
        if value.levels == LOGICAL:
            return _to_r(r, value.codes == 1)
        kind = ["ordered", "factor"] if value.ordered else ["factor"]
        codes = _to_r(r, value.codes + 1)
        levels = r.StrSexpVector(value.levels)
        return r.baseenv["structure"](codes, levels=levels, **{"class": r.StrSexpVector(kind)})
    if isinstance(value, Mapping):
        present = {key: item for key, item in value.items() if item is not None}
        out = r.ListSexpVector([_to_r(r, item) for item in present.values()])
        return r.baseenv["names<-"](out, r.StrSexpVector(list(present)))
    if isinstance(value, list | tuple) and not (value and all(isinstance(item, str) for item in value)):
        return r.ListSexpVector([_to_r(r, item) for item in value])
    array = np.asarray(value)
    kinds = {"b": r.BoolSexpVector, "i": r.IntSexpVector, "f": r.FloatSexpVector, "U": r.StrSexpVector}
    out = kinds[array.dtype.kind](array.ravel(order="F").tolist())
    return r.baseenv["dim<-"](out, r.IntSexpVector(array.shape)) if array.ndim > 1 else out


def _from_r(r: Any, value: Any) -> Any:
    """Return one of R's values as a Python one. A named list becomes a dict, and a factor a Categorical."""
    if value is r.NULL or value.typeof == r.RTYPES.NILSXP:
        return None
    attributes = set(value.list_attrs())
    if value.typeof == r.RTYPES.VECSXP:
        items = zip(
            value.do_slot("names") if len(value) else (), (_from_r(r, item) for item in value), strict=True
        )
        return {name: item for name, item in items if item is not None}
    if value.typeof == r.RTYPES.STRSXP:
        return list(value)
    array = np.array(value.memoryview()).ravel(order="F") if len(value) else np.empty(0)
    if "levels" in attributes:
        codes = np.where(array == _INTEGER_NA, -1, array - 1)
        return pd.Categorical.from_codes(codes, list(value.do_slot("levels")), "ordered" in value.rclass)
    if value.typeof != r.RTYPES.REALSXP and (missing := array == _INTEGER_NA).any():
        array = np.where(missing, np.nan, array)
    elif value.typeof == r.RTYPES.LGLSXP:
        array = array != 0
    return array.reshape(tuple(value.do_slot("dim")), order="F") if "dim" in attributes else array


@contextlib.contextmanager
def _interruptible() -> Iterator[None]:
    """Let Ctrl-C stop R within the `with` block, and raise KeyboardInterrupt afterwards.

    Python sees the signal inside a callback of rpy2's, which would swallow it.
    """
    from rpy2.rinterface_lib import openrlib

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught = []

    def stop_r(number: int, frame: Any) -> None:
        caught.append(number)
        openrlib.rlib.R_interrupts_pending = 1

    previous = signal.signal(signal.SIGINT, stop_r)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler if previous is None else previous)
        if caught:
            openrlib.rlib.R_interrupts_pending = 0
            raise KeyboardInterrupt


def call_r(function: str, *arguments: Any, convert: bool = True) -> Any:
    """Call a function of our R files. The arguments reach it as values, never as source."""
    with _lock:
        r, scope = _start()
        values = r.ListSexpVector([_to_r(r, item) for item in arguments])
        with _interruptible():
            outcome = scope["guarded"](function, values)
        if outcome.do_slot("names")[0] == "error":
            raise RError(f"R stopped: {outcome[0][0]}")
        if convert:
            return _from_r(r, outcome[0])
        from rpy2 import robjects

        with robjects.default_converter.context():
            return robjects.default_converter.rpy2py(outcome[0])


def is_r_object(value: Any) -> bool:
    """Say whether the value is an R object that rpy2 holds."""
    with _lock:
        return isinstance(value, _start()[0].Sexp)


def versions() -> dict[str, str]:
    """Return the version of R, and that of mgwrsar if it is installed."""
    return {name: version[0] for name, version in call_r("versions").items()}
