"""The seeded table on which fits are compared with R."""

import numpy as np
import pandas as pd

XY = ["x", "y"]


def sample_table(size: int, seed: int) -> pd.DataFrame:
    """Return a simulated table with places, times and stages, two predictors, and a response
    for each family.
    """
    random = np.random.default_rng(seed)
    x, y, share, chance = random.random((4, size))
    x1, x2, noise = random.normal(size=(3, size))
    table = pd.DataFrame(
        {"x": x, "y": y, "time": 730 * share, "stage": np.floor(3 * share), "X1": x1, "X2": x2}
    )
    return table.assign(
        Y=5 + 2 * x + share + (1 + y) * x1 - x2 + noise / 2,
        g=random.choice(["a", "b", "c"], size),
        B=1.0 * (chance < 1 / (1 + np.exp(-x * x1))),
        N=random.poisson(np.exp(1 + x * x1 / 2)),
        M=random.negative_binomial(3, 3 / (3 + np.exp(2 + x * x1 / 2))),
        w=random.uniform(0.3, 4, size),
        site=np.arange(size) % 20,
    )
