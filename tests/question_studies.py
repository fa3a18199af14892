"""The coverage of answers: `python tests/question_studies.py [samples] [first seed]`.

Each sample has 300 fitted rows and 300 new ones. The level and the slope of V are smooth fields, and the
effect of X bends in half of the samples. The questions are asked of the new rows in the eastern half of the
map.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from random_studies import smooth_field

from mgwrsar_py import MGWRSAR, auto_gtwr

DRAWS = {
    "gaussian": lambda random, mean: random.normal(mean, 0.5),
    "poisson": lambda random, mean: random.poisson(mean),
    "gamma": lambda random, mean: random.gamma(3, mean / 3),
}


def covered(family, seed, is_classic=False):
    random = np.random.default_rng(seed)
    data = pd.DataFrame(random.uniform(size=(600, 2)), columns=["x", "y"])
    data["X"] = 0.6 * smooth_field(random, data, 0.2) + 0.8 * random.normal(size=600)
    data["V"] = random.normal(size=600)
    level = 1.5 + 0.4 * smooth_field(random, data, 0.25)
    slope = 0.2 + random.uniform(0, 0.2) * smooth_field(random, data, 0.3)
    bend = 0.0 if is_classic else random.choice([0, 0.08])

    def mean(X):
        link = level + slope * data["V"] + 0.3 * X - bend * X**2
        return link if family == "gaussian" else np.exp(link)

    data["Y"] = DRAWS[family](random, mean(data["X"]))
    call = ("Y ~ X + V", data[:300], ["x", "y"])
    control = {"family": family, "ncore": 1}
    model = (
        MGWRSAR(*call, control=control, Model="GWR_glm") if is_classic else auto_gtwr(*call, control=control)
    )
    new = data[300:].query("x > 0.5")
    answers = {
        "total": (model.total(new), mean(data["X"])[new.index].sum()),
        "change": (
            model.what_if(new.eval("X = X + 0.5"), new, by=True),
            (mean(data["X"] + 0.5) - mean(data["X"]))[new.index].mean(),
        ),
        "mean slope": (
            model.slopes("X", new, by=True),
            ((mean(data["X"] + 1e-6) - mean(data["X"])) / 1e-6)[new.index].mean(),
        ),
    }
    return {
        name: found["lwr"].item() <= truth <= found["upr"].item() for name, (found, truth) in answers.items()
    }


def coverage(family, seeds, is_classic=False):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pd.DataFrame([covered(family, seed, is_classic) for seed in seeds]).mean()


if __name__ == "__main__":
    samples, first = (int(word) for word in [*sys.argv[1:], *["100", "5000"][len(sys.argv) - 1 :]])
    for is_classic in (False, True):
        for family in DRAWS:
            rates = coverage(family, range(first, first + samples), is_classic)
            print("GWR" if is_classic else "auto_gtwr", family, rates.round(2).to_dict(), flush=True)
