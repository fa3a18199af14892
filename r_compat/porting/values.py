"""Values of R's, read back from the JSON that the recorder wrote for them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Other:
    """A value of R's that has no counterpart here."""

    kind: str


@dataclass(frozen=True)
class ModelKey:
    """Stands for a fitted model among the arguments."""

    key: str


def _numbers(value: dict[str, Any]) -> Any:
    """Return a logged vector or matrix of numbers as an array, a Series or a DataFrame."""
    numbers = np.array(value["numbers"], float)
    if len(value["shape"]) == 2:
        matrix = numbers.reshape([int(size) for size in value["shape"]], order="F")
        return pd.DataFrame(matrix, columns=value["names"] or None)
    return pd.Series(numbers, value["names"]) if value["names"] else numbers


def decode(value: Any) -> Any:
    """Return a logged value as a Python one.

    A vector of text becomes a list. Any other becomes an array, or a Series if it has names. A matrix
    becomes a DataFrame.
    """
    from scipy.sparse import csr_array

    match value:
        case {"text": text}:
            return text
        case {"flags": flags}:
            return pd.array([None if np.isnan(flag) else bool(flag) for flag in flags], "boolean")
        case {"numbers": _}:
            return _numbers(value)
        case {"codes": codes, "levels": levels} if None not in levels:
            return pd.Categorical.from_codes(np.nan_to_num(codes).astype(int) - 1, levels, value["ordered"])
        case {"table": columns}:
            decoded = {name: decode(column) for name, column in columns.items()}
            return pd.DataFrame(
                {name: column for name, column in decoded.items() if not isinstance(column, Other)}
            )
        case {"sparse": entries}:
            rows, columns, shape = (np.array(value[key], int) for key in ("i", "j", "shape"))
            return csr_array((entries, (rows, columns)), tuple(shape), float)
        case {"list": items}:
            return {name: decode(item) for name, item in items.items() if item is not None}
        case {"family": family, "link": link}:
            is_usual = link == {"gaussian": "identity"}.get(
                family, "logit" if "binomial" in family else "log"
            )
            return [family] if is_usual else Other(f"{family} family with the {link} link")
        case {"model": key}:
            return ModelKey(key)
    return Other(value.get("other", "factor with a missing level"))
