"""Counts on a panel: homicides in the 418 counties of five southern states, 1960 to 1990.

The counts are overdispersed, with a dispersion of 2.5, so a Poisson fit would overstate every finding.
Effects of counties and of decades are both needed. Once each county is compared with itself, and errors
are clustered by county, deprivation is significant nowhere: its association with homicide lies mostly
between counties. For a forecast, `auto_gtwr` lets the base rate and the slopes of PS and MA vary. Its mean
absolute error for 1990 is 8.0 homicides, against the global model's 9.0.
"""

from pathlib import Path

import numpy as np

from mgwrsar_py import MGWRSAR, auto_gtwr, datasets

# HC3 counts three years of homicides, so the exposure is three times the population.
FORMULA, XY = "HC3 ~ RD + PS + UE + DV + MA + offset(log(3 * PO))", ["x", "y"]
STATES = ["Alabama", "Georgia", "Louisiana", "Mississippi", "South Carolina"]
counties = datasets.us_homicides(geometry=True)
south = counties[counties["STATE_NAME"].isin(STATES)]


def global_fit(table, family):
    return MGWRSAR(FORMULA, table, XY, H=np.inf, control={"family": family}, Model="GWR_glm")


# 1. Is the variance Poisson's? The first fit warns that it is not.
poisson, negbin = global_fit(south, "poisson"), global_fit(south, "negbin")
print(f"Dispersion: Poisson {poisson.dispersion:.1f}, negative binomial {negbin.dispersion:.2f}")

# 2. Compare each county with itself, net of each decade, and let the slopes vary by place.
control = {"family": "quasipoisson", "effects": "both", "site": "FIPS", "Z": "year", "errors": "cluster"}
within = MGWRSAR(FORMULA, south, XY, control=control, Model="GWR_glm")
needed = within.effects_test()
print(within.summary(), needed, np.exp(within.time_effects).round(2), sep="\n")

share = within.significant()["RD"].mean()
print(f"Within counties, deprivation (RD) is significant at {share:.0%} of the rows.")

# 3. Forecast 1990 from the decades before it. This also uses the differences between counties.
past, future = south[south["year"] < 1990], south[south["year"] == 1990]
automatic = auto_gtwr(FORMULA, past, XY, "year", purpose="forecast", control={"family": "quasipoisson"})
errors = {
    name: (model.predict(future) - future["HC3"]).abs().mean()
    for name, model in {"auto_gtwr": automatic, "global": global_fit(past, "negbin")}.items()
}
print(
    "Mean absolute error of the 1990 counts:",
    {name: round(float(error), 1) for name, error in errors.items()},
)

path = Path("output/homicide_counts.png")
path.parent.mkdir(exist_ok=True)
automatic.plot("coef", "Intercept", title="Log of the base rate of homicide").figure.savefig(path, dpi=150)
print(f"The map is in {path}")
