"""Compile the inner loops with numba, and keep their machine code on disk for later runs.

`compiled` marks a loop that Python calls. `helper`, `inlined` and `reduction` mark the pieces of such a loop.
"""

import contextlib
import functools
import hashlib
import sys
from collections.abc import Callable, Iterator
from importlib import resources
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache

from mgwrsar_py.errors import MgwrsarError

Function = TypeVar("Function", bound=Callable[..., Any])
COMPILED_SOURCES = ("engine", "gp/model/block_loops.py", "gp/model/covariance.py")


class _FirstUseNotice(event.Listener):
    """Says why the first call is slow. numba sends the event only when its cache misses."""

    said = False

    def on_start(self, event: Any) -> None:
        module = event.data["dispatcher"].py_func.__module__
        if not self.said and str(module).startswith("mgwrsar_py"):
            self.said = True
            print("mgwrsar_py: compiling for this machine; later runs reuse it.", file=sys.stderr)

    def on_end(self, event: Any) -> None:
        """Do nothing. A listener must have this method."""


event.register("numba:compile", _FirstUseNotice())

# Fused multiply-adds are the one liberty taken with IEEE arithmetic.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}
_HELPER_OPTIONS: dict[str, Any] = _OPTIONS | {"_nrt": False}


def _python_sources(entry: Any) -> Iterator[bytes]:
    """Yield the contents of a Python file, or of all those under a folder in the order of their names."""
    if entry.is_dir():
        for child in sorted(entry.iterdir(), key=lambda child: child.name):
            yield from _python_sources(child)
    elif entry.name.endswith(".py"):
        yield entry.read_bytes().replace(b"\r\n", b"\n")


@functools.cache
def sources_digest() -> str:
    """Return a hash of every file that is compiled, or from which compiled code reads its constants."""
    digest = hashlib.sha256()
    for name in COMPILED_SOURCES:
        for source in _python_sources(resources.files("mgwrsar_py") / name):
            digest.update(source)
    return digest.hexdigest()


class _Cache(FunctionCache):
    """A cache that is renewed whenever any compiled source changes, and that survives a damaged entry.

    numba's own cache looks only at the file of the outermost function, and a damaged entry there stops every
    run.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file._source_stamp = sources_digest()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling a damaged file can raise anything
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):  # a full disk, or the same damage: the next run compiles again
            super().save_overload(sig, data)


def _needs_the_compiler(*arguments: Any) -> None:
    raise MgwrsarError("NUMBA_DISABLE_JIT is set, but mgwrsar_py's loops run only when compiled. Unset it.")


def cache_folder(loop: Any) -> Path | None:
    """Return the folder in which a compiled loop is kept, or None if it is not kept."""
    cache = getattr(loop, "_cache", None)
    return Path(cache.cache_path) if isinstance(cache, _Cache) else None


def is_compiled(loop: Any) -> bool:
    """Say whether machine code for a loop is in memory or in the cache."""
    if getattr(loop, "overloads", None):
        return True
    with contextlib.suppress(Exception):  # there is no cache, or it is damaged
        return bool(loop._cache._cache_file._load_index())
    return False


def compiled(function: Function) -> Function:
    """Compile a loop that Python calls.

    It releases the GIL, and is cached wherever a cache can be written.
    """
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return cast(Function, functools.wraps(function)(functools.partial(_needs_the_compiler)))
    dispatcher = numba.njit(**_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):  # neither the install nor the home folder is writable
        dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)


def helper(function: Function) -> Function:
    """Compile a piece of such a loop. It cannot allocate, so it pays for no reference counts."""
    return cast(Function, numba.njit(**_HELPER_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Compile a helper into its callers, so that its values stay in their registers."""
    return cast(Function, numba.njit(forceinline=True, **_HELPER_OPTIONS)(function))


def reduction(function: Function) -> Function:
    """Compile a helper whose sum may be regrouped into vector lanes."""
    options: dict[str, Any] = _HELPER_OPTIONS | {"fastmath": {"contract", "reassoc"}}
    return cast(Function, numba.njit(**options)(function))
