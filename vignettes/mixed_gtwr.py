"""Liu et al.'s (2017) simulation: let a test pick the constant term, then compare three models.

The lattice is 13 × 13 × 13, the predictors are uniform on (−4, 4), and the noise is standard normal.
h and τ are chosen by leave-one-out CV. The paper's Gaussian is exp(−d²/h²), so its h is √2 times
ours, and its AICc counts the whole hat matrix of a mixed model, which is `tS_exact`.

F3 finds x1 constant in dataset 3 and no term constant in dataset 2, as is true. In dataset 1 it only
just finds x1 constant, at the 1% level (p = 0.011): the sharp hill in x2's coefficient leaks into
the others. The lowest AICc goes to the true model each time. On dataset 3 the mixed GTWR gains about
40 on GTWR, as in the paper's Table 2. But the spatial mixed model trails by over 800, where the paper
prints about 110; ignoring the drift must cost about 900, so we think that figure is wrong.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from mgwrsar_py import MGWRSAR, MgwrsarWarning

warnings.simplefilter("ignore", MgwrsarWarning)  # τ rests on its lower bound when nothing drifts
t, v, u = (axis.ravel() for axis in np.indices((13, 13, 13), float))
hill = (36 - (6 - u) ** 2) * (36 - (6 - v) ** 2) / 324
DATASETS = {
    1: ((u + v) / 6, 2, hill),
    2: ((u + v) / 6, u / 6, (u + v + t) / 12),
    3: ((u + v) / 6, 2, (u + v + t) / 12),
}
IN_SPACE = {"criterion": "CV"}
IN_TIME = IN_SPACE | {"Type": "GDT", "Z": "t", "tau": "auto"}


def paper_aicc(model):
    n = len(model.fit)
    return n * np.log(2 * np.pi * model.SSR / n) + n * (n + model.tS_exact) / (n - 2 - model.tS_exact)


tests, scores = {}, {}
for number, (b0, b1, b2) in DATASETS.items():
    random = np.random.default_rng(number)
    x1, x2 = random.uniform(-4, 4, (2, len(t)))
    data = pd.DataFrame(
        {"y": b0 + b1 * x1 + b2 * x2 + random.normal(size=len(t)), "x1": x1, "x2": x2, "u": u, "v": v, "t": t}
    )
    call = ("y ~ x1 + x2", data, ["u", "v"], "gauss", None)

    gtwr = MGWRSAR(*call, IN_TIME)
    test = tests[number] = gtwr.nonstationarity_test()
    constant = list(test.index[test["p_value"] > 0.01])
    print(f"\nDataset {number}: at the 1% level, F3 finds {constant or 'no term'} constant\n{test.round(3)}")

    # As in the paper, the mixed models hold x1 constant even in dataset 2, where that is wrong.
    mixed = {"Model": "MGWR", "fixed_vars": constant or "x1"}
    models = {
        "mixed GWR": MGWRSAR(*call, IN_SPACE, **mixed),
        "GTWR": gtwr,
        "mixed GTWR": MGWRSAR(*call, IN_TIME, **mixed),
    }
    table = {name: (np.sqrt(2) * m.H, getattr(m, "tau", np.nan), paper_aicc(m)) for name, m in models.items()}
    table = pd.DataFrame(table, ["paper's h", "tau", "AICc"]).T
    scores[number] = table["AICc"]
    print(table.round(3))

Path("output").mkdir(exist_ok=True)
title = "Dataset 3: the mixed GTWR"
models["mixed GTWR"].plot("all", periods=[0, 6, 12], title=title).figure.savefig(
    "output/mixed_gtwr.png", dpi=120
)
