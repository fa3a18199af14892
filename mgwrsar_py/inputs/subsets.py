"""Pass some rows of a fit as the data of another call, as cross-validation does for each fold."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mgwrsar_py.arrays import Flags
from mgwrsar_py.core.problem import Problem
from mgwrsar_py.formula.design import fit_design
from mgwrsar_py.formula.names import plain_names
from mgwrsar_py.inputs.context import Context
from mgwrsar_py.inputs.model_frame import check_design, term_columns
from mgwrsar_py.inputs.named_columns import constant_columns
from mgwrsar_py.models.catalogue import spec_of


@dataclass(frozen=True)
class Subset:
    """The rows of a problem that `keep` marks."""

    problem: Problem
    context: Context
    keep: Flags

    def read(self, fixed_vars: Any) -> tuple[Problem, Context]:
        """Return the problem as if the table had only these rows. Levels and knots are learnt anew."""
        context = self.context
        rows = np.flatnonzero(self.keep)
        variables = {name: column[rows] for name, column in context.variables.items()}
        index = context.index[rows]
        coding, _, design, offset = fit_design(
            replace(context.coding, states={}), variables, index, lambda *_: None
        )
        lag_name = context.names[len(context.coding.names) :]
        context = replace(
            context,
            index=index,
            positions=context.positions[rows],
            variables=variables,
            coding=coding,
            shapes=None,
            others={},
            identifiers={},
            names=plain_names(coding.names + lag_name, coding),
            terms=plain_names(coding.terms + lag_name, coding),
        )
        problem = self.problem.on_rows(self.keep)
        check_design(design[problem.row_weights > 0], context.names)
        problem = replace(
            problem,
            design=design,
            offset=offset,
            terms=term_columns(coding),
            constant=constant_columns(fixed_vars, spec_of(problem.options), context),
            precision=None,
            noise_variances=None,
        )
        return problem, context
