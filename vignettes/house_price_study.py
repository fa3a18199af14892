"""A house price study after Jing, Wang and Hou (2022), on the Lucas County sales of early 1998.

As in their study of Ürümqi, sales of one short period are used, and the year of construction is the time
axis. The steps are theirs: collinearity, spatial autocorrelation, GTWR against multiscale GTWR, then
tables and maps of the coefficients.

No VIF reaches 2, and prices are strongly autocorrelated (I = 0.75). GTWR leaves a little of that in
its residuals (I = 0.07), and multiscale GTWR none. As in their study, the multiscale model fits best
(AICc 399 against 736), and its terms work at very different scales: the intercept on 25
neighbours, and living area on 106. The price of a bath changes only with the year of construction.
"""

from pathlib import Path

from mgwrsar_py import MGWRSAR, compare_models, datasets, multiscale_gwr

FORMULA, XY = "log(price) ~ log(TLA) + log(lotsize) + baths + garagesqft", ["x", "y"]
COMPARED = ["tS", "RMSE", "R2_adj", "AICc", "held_out_RMSE", "held_out_R2"]
sales = datasets.lucas_county().query("'1998' <= date < '1998-05'")
control = {"Type": "GDT", "Z": "yrbuilt", "adaptive": True, "SE": True}

ols = MGWRSAR(FORMULA, sales, XY, Model="OLS")
print("Variance inflation", ols.vif().round(2).to_string(), sep="\n")

gtwr = MGWRSAR(FORMULA, sales, XY, ["bisq", "gauss"], None, control)
# Uncentred, each predictor would act as a second intercept, and take the intercept's bandwidth.
multiscale = multiscale_gwr(
    FORMULA, sales, XY, ["bisq", "gauss"], control, control_mgwr={"standardize": True}
)
models = {"OLS": ols, "GTWR": gtwr, "multiscale GTWR": multiscale}

print("\nMoran's I over the 8 nearest sales")
print(f"   response: {ols.moran()['I']['response']:.3f} (z = {ols.moran()['z']['response']:.1f})")
for name, model in models.items():
    print("   {} residuals: {I:.3f} (z = {z:.1f})".format(name, **model.moran().loc["residuals"]))

print("\nThe models side by side", compare_models(models)[COMPARED].round(3).to_string(), sep="\n")
scales = multiscale.H.to_frame().assign(
    Ht=multiscale.Ht, ratio=multiscale.H / multiscale.Ht, enp=multiscale.enp
)
print(
    f"\nBandwidths in neighbours and years; GTWR has {gtwr.H:.0f} and {gtwr.Ht:.1f}",
    scales.round(1),
    sep="\n",
)
print("\nMultiscale coefficients", multiscale.coefficient_table().round(4).to_string(), sep="\n")

Path("output").mkdir(exist_ok=True)
multiscale.plot("bandwidths")[0].figure.savefig("output/study_bandwidths.png", dpi=120)
for name, term in (("area", "log(TLA)"), ("baths", "baths")):
    multiscale.plot("coef", term).figure.savefig(f"output/study_{name}.png", dpi=120)
print("\nThe pictures are in output/")
