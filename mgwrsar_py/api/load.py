"""`load`: open a saved model."""

import os
from collections.abc import Callable, Mapping
from typing import Any

from mgwrsar_py.results.result import Result


def load(
    path: str | os.PathLike[str], *, functions: Mapping[str, Callable[..., Any]] | None = None
) -> Result:
    """Open a file that `Result.save` wrote. No code in the file is ever run.

    Args:
        path: The file.
        functions: If the formula calls functions of your own, vouch for the file by passing them
            here, by the names that the formula uses. Without that, such a file is refused.
    """
    from mgwrsar_py.results.storage import read

    return Result(read(path, dict(functions or {})))
