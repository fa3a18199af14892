"""A model without some of its columns, at the same settings."""

from dataclasses import replace

import numpy as np

from mgwrsar_py.arrays import Ints
from mgwrsar_py.core.problem import Plan, Problem
from mgwrsar_py.core.units import renumbered


def reduced(problem: Problem, plan: Plan, kept: Ints) -> tuple[Problem, Plan]:
    """Return the problem and the plan with only the coefficients `kept`, among which is a lag model's λ."""
    position = {int(old): new for new, old in enumerate(kept)}
    in_design = kept[kept < problem.design.shape[1]]

    def cut(columns: tuple[int, ...]) -> tuple[int, ...]:
        """Return the new numbers of those of the columns that are kept."""
        return tuple(position[k] for k in columns if k in position)

    problem = replace(
        problem,
        design=problem.design[:, in_design],
        constant=np.array(cut(tuple(problem.constant)), np.int64),
        terms=renumbered(problem.terms, in_design.tolist()),
    )
    layers = []
    for layer in plan.layers:
        if cut(layer.columns) and (layer.trend is None or layer.trend.column in position):
            trend = layer.trend and replace(layer.trend, column=position[layer.trend.column])
            layers.append(replace(layer, columns=cut(layer.columns), trend=trend))
    curves = [replace(one, column=position[one.column]) for one in plan.curves if one.column in position]
    plan = replace(
        plan,
        bandwidths=tuple(plan.bandwidths[k] for k in kept) if len(plan.bandwidths) > 1 else plan.bandwidths,
        descents=tuple((cut(columns), levels) for columns, levels in plan.descents if cut(columns)),
        curves=tuple(curves),
        layers=tuple(layers),
    )
    return problem.with_options(errors=False, hat_matrix=False), plan
