"""The command's entry: it runs a verb, and turns each warning and error into one line."""

import contextlib
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from mgwrsar_py.command import fitting, predicting
from mgwrsar_py.command.arguments import parser
from mgwrsar_py.errors import MgwrsarError, MgwrsarWarning

# The library's advice, as it is spelt on a command line.
_SPELLINGS = (
    (r"\bdayfirst=True", "--dates dmy"),
    (r"\bdayfirst=False", "--dates mdy"),
    (r"\b(sheet|header|encoding|separator|decimal)=(?=[\w'])", r"--\1 "),
    (r"\b(sheet|header|encoding|separator)=(?![\w'])", r"--\1"),
    (r"control\['(family|weights|site|distance|errors|adaptive)'\]", r"--\1"),
    (r"control\['Z'\]|(?<=needs )Z\b", "--time"),
    (r"\bfixed_vars\b", "--fixed"),
    (r"; predict\(extrapolated=True\) marks them", "; 'extrapolated' marks them"),
    (r"Add it(, as with \.assign|: assign_coords)\(.*?\)", "Add it, or give --time"),
)


def _say(kind: str, message: object) -> None:
    text = " ".join(str(message).split())
    for pattern, spelling in _SPELLINGS:
        text = re.sub(pattern, spelling, text)
    print(f"mgwrsar: {kind}: {text}", file=sys.stderr)


def _show_warning(message: Any, category: type[Warning], *where: Any) -> None:
    if issubclass(category, MgwrsarWarning):
        _say("warning", message)


def main(arguments: Sequence[str] | None = None) -> int:
    """The status is 0 on success, 1 for an error, and 2 for wrong usage."""
    os.environ.setdefault("MPLBACKEND", "agg")
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(AttributeError):  # a console may lack the letters of the user's names
            stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    chosen = parser().parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", MgwrsarWarning)
            warnings.showwarning = _show_warning  # type: ignore[assignment]
            {"fit": fitting.run, "predict": predicting.run}[chosen.verb](chosen)
    except KeyboardInterrupt:
        _say("error", "Interrupted.")
        return 130
    except (MgwrsarError, OSError) as error:
        _say("error", error)
        return 1
    except Exception as error:
        if chosen.traceback:
            raise
        _say("error", f"{type(error).__name__}: {error} (--traceback shows where)")
        return 1
    return 0
