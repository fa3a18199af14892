"""Standard units for a design, in which no prior depends on how the predictors were coded."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mgwrsar_py.arrays import Floats


@dataclass(frozen=True)
class TermColumns:
    """The columns of one term of the formula. `marginal` are those of an interaction's margins."""

    columns: tuple[int, ...]
    marginal: tuple[int, ...] = ()
    is_factor: bool = False


def renumbered(terms: Sequence[TermColumns], kept: Sequence[int]) -> tuple[TermColumns, ...]:
    """Return the terms of a design that is cut to the columns `kept`.

    A column that is in no term becomes a term of its own.
    """
    position = {int(old): new for new, old in enumerate(kept)}

    def cut(columns: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(position[k] for k in columns if k in position)

    found = [TermColumns(cut(t.columns), cut(t.marginal), t.is_factor) for t in terms if cut(t.columns)]
    alone = set(position.values()) - {k for term in found for k in term.columns}
    return tuple(sorted(found + [TermColumns((k,)) for k in alone], key=lambda term: term.columns))


def standard_units(design: Floats, terms: Sequence[TermColumns], ones: Floats) -> Floats:
    """Return the matrix U for which design = Z·U, so that U takes the design's coefficients to those of Z.

    In Z, each term is centred if there is an intercept, and an interaction is freed of its margins.
    Then its columns are uncorrelated, with variance 1. `ones` is what an intercept's column holds.
    """
    units = np.eye(design.shape[1])
    intercept = np.array_equal(design[:, 0], ones)
    standard = design.copy()
    for term in terms:
        columns = list(term.columns)
        if intercept and columns == [0]:
            continue
        base = [0, *term.marginal] if intercept else list(term.marginal)
        shares = np.linalg.lstsq(standard[:, base], design[:, columns], rcond=None)[0]
        rest = design[:, columns] - standard[:, base] @ shares
        root = np.linalg.qr(rest - np.outer(ones, ones @ rest / (ones @ ones)))[1]
        if not (np.abs(np.diag(root)) > 1e-7 * np.linalg.norm(rest, axis=0)).all():  # they hold the constant
            root = np.linalg.qr(rest)[1]
        root /= np.sqrt(len(design))
        units[np.ix_(base, columns)] = shares
        units[np.ix_(columns, columns)] = root
        standard[:, columns] = rest @ np.linalg.pinv(root)
    return units
