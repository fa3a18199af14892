"""Porting an R script: prove the port equal first, then take the corrections.

Each step shows the R lines, then ours. The proofs need R and the extra [r]; they run against
mgwrsar if R has it, and otherwise against our plain-R backend.

The median standard error of X1 is 0.300 in R, and 0.600 once corrected.
"""

from pathlib import Path

import r_compat
from mgwrsar_py import MGWRSAR, load, search_bandwidths, simu_multiscale

# 1. The data. The seed ports too.
#
#   simu <- simu_multiscale(n = 300, myseed = 1, config_beta = "spatiotemp_old", config_snr = 0.9)
#   train <- simu$mydata[1:250, ]; test <- simu$mydata[251:300, ]
simu = simu_multiscale(n=300, myseed=1, config_beta="spatiotemp_old", config_snr=0.9)
train, test = simu.mydata[:250], simu.mydata[250:]

# 2. The search. Lists become dicts, the formula becomes text, and `compat` copies R's faults.
#
#   control <- list(Type = "GDT", Z = train$time, adaptive = c(FALSE, FALSE), SE = TRUE)
#   found <- search_bandwidths(Y ~ X1 + X2 + X3, train, simu$coords[1:250, ],
#     kernels = c("gauss", "gauss_past"), control = control, hs_range = c(0.02, 1),
#     ht_range = c(0.05, 1), n_rounds = 2, tol = 0.001, refine = FALSE)
#   summary(found$best_model)
formula, kernels = "Y ~ X1 + X2 + X3", ["gauss", "gauss_past"]
control = {"Type": "GDT", "Z": "time", "adaptive": [False, False], "SE": True}
found = search_bandwidths(
    formula,
    train,
    ["x", "y"],
    kernels,
    control | {"compat": "mgwrsar-1.3"},
    hs_range=(0.02, 1),
    ht_range=(0.05, 1),
    n_rounds=2,
    tol=0.001,
    refine=False,
)
ported = found.best_model
print(ported.summary())

# 3. Prove it: R refits the model, and every field is compared.
report = r_compat.compare(ported)
print(report)
report.assert_ok()

# 4. Drop `compat`. The report named what changes: `_past` now hides the future, and the standard
#    errors become the right ones.
corrected = MGWRSAR(formula, train, ["x", "y"], kernels, None, control)
r_compat.compare(corrected, newdata=test).assert_ok()
before, after = ported.sev["X1"].median(), corrected.sev["X1"].median()
print(f"\nMedian standard error of X1: {before:.3f} in R, {after:.3f} corrected")

# 5. Predict. Slots are attributes, and the fit remembers which columns hold the place and time.
#
#   predict(found$best_model, test, cbind(simu$coords[251:300, ], test$time), method_pred = "model")
print(corrected.predict(test, method_pred="model").head())

# 6. Keep the model, or hand it to R and take it back.
#
#   saveRDS(found$best_model, "model.rds")
Path("output").mkdir(exist_ok=True)
corrected.save("output/ported.mgwr")
corrected.plot("kernel").figure.savefig("output/porting_from_r.png", dpi=120)
print(load("output/ported.mgwr"))
print(r_compat.from_r(r_compat.to_r(MGWRSAR(formula, train, ["x", "y"]))))
