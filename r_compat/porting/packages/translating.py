"""Translate a call to GWmodel or spgwr into calls of ours.

A search becomes `search_bandwidths`, and a fit `MGWRSAR` or `multiscale_gwr`. Results at other places take a
second call, to the model's `coefficients_at` or `predict`.
"""

from typing import Any

import numpy as np

from mgwrsar_py.arrays import Floats
from mgwrsar_py.errors import MgwrsarError
from r_compat.porting.packages import metrics
from r_compat.porting.packages.arguments import Arguments
from r_compat.porting.packages.time_faults import misread_distances
from r_compat.porting.translating import Data, Step, Translator, columns_in

_CRITERIA = {"cv": "CV", "aic": "AICc", "aicc": "AICc", "bic": "BIC"}


def _with_columns(table: Any, columns: dict[str, Floats]) -> tuple[Any, list[str]]:
    """Return the table with those values among its columns, and the names that they have there."""
    names = []
    for wanted, values in columns.items():
        same = [name for name in table if table[name].dtype == float and np.array_equal(table[name], values)]
        free = next(
            wanted + "_" * count for count in range(table.shape[1] + 1) if wanted + "_" * count not in table
        )
        names.append(same[0] if same else free)
        table = table if same else table.assign(**{free: values})
    return table, names


class Translation:
    """The steps for one call. The first is the search or the model."""

    def __init__(self, arguments: Arguments, translator: Translator) -> None:
        self._given = arguments
        self._translator = translator
        self._remarks: list[str] = []
        self._settings: dict[str, Any] = {}
        self._formula = arguments.single("formula")
        self._places = arguments.coordinates("data")
        self._points = arguments.coordinates("points")
        if self._places is None or len(self._places) != len(arguments.table):
            raise MgwrsarError("Its data have no coordinates.")

    def _stored_table(self, role: str, extra: dict[str, Floats]) -> tuple[Data, list[str]]:
        """Return the file of a table, which holds the `extra` columns too; and their names."""
        table = self._given.value(role)
        in_formula = columns_in(self._formula, table)
        table, names = _with_columns(table, extra)
        if "." in self._formula.split() and not set(names) <= in_formula:
            raise MgwrsarError(
                "Its formula has a dot, which would take in the coordinates here. Name the predictors."
            )
        stored = self._translator.stored(self._given.source(role), table)
        stored.used |= in_formula | set(names)
        return stored, names

    def _time_facts(self) -> dict[str, Any]:
        """Return what `time_faults.py` needs to know of the call."""
        given = self._given
        assert self._places is not None
        places = [np.column_stack([self._places, given.times("obs.tv")])]
        if self._points is not None:
            places.append(np.column_stack([self._points, given.times("reg.tv")]))
        stacked = np.vstack(places)
        return {
            "places": stacked.tolist(),
            "order": np.ravel(given.value("time.order")).tolist()[: len(stacked)],
            "rows": len(places[0]),
            "lamda": given.single("lamda"),
            "ksi": given.single("ksi"),
            "unit_by_pair": given.single("time.class").startswith("POSIX")
            and given.single("t.units") == "auto",
        }

    def _distance_control(self) -> dict[str, Any]:
        """Return the keys of `control` that say how far apart the rows are."""
        given = self._given
        if given.value("obs.tv") is None:
            return {"distance": metrics.distance_of(given, self._translator, self._remarks)}
        facts = self._time_facts()
        in_space = metrics.named_distance(given.is_longlat, given.single("p"), given.single("theta"))
        for matrix, targets in metrics.given_matrices(given):
            by_arguments = misread_distances(facts, metrics.as_function(in_space))[-len(targets) :]
            if not np.allclose(matrix, by_arguments, 1e-9, 0):
                self._remarks.append(
                    "The space-time distances are R's own matrix, with any faults of st.dist."
                )
                return {"distance": metrics.distance_of(given, self._translator, self._remarks)}
        if facts["lamda"] == 1:  # time has no part
            return {"distance": in_space}
        self._settings["gwmodel_times"] = facts
        return {"Type": "GDT", "lamda": facts["lamda"], "ksi": facts["ksi"] or None, "distance": in_space}

    def _model_arguments(self) -> dict[str, Any]:
        """Return the arguments that a search and a fit share."""
        given = self._given
        assert self._places is not None
        extra = {"x": self._places[:, 0], "y": self._places[:, 1]}
        if given.value("obs.tv") is not None:
            extra["time"] = given.times("obs.tv")
        if given.value("weights") is not None:
            extra["weights"] = np.ravel(given.value("weights")).astype(float)
        if given.value("W.vect") is not None:
            self._remarks.append("GWmodel ignores W.vect. To weigh the rows, set control['weights'].")
        table, names = self._stored_table("data", extra)
        column = dict(zip(extra, names, strict=True))
        control = self._distance_control()
        is_timed = "Type" in control
        control |= {
            "Z": column.get("time") if is_timed or isinstance(control["distance"], Data) else None,
            "adaptive": given.is_adaptive,
            "family": given.single("family"),
            "weights": column.get("weights"),
            "compat": given.package.compat,
        }
        return {
            "formula": self._formula,
            "data": table,
            "coords": names[:2],
            "kernels": given.profile.name + "_past" * is_timed,
            "control": {key: value for key, value in control.items() if value is not None},
            **({"Model": "GWR_glm"} if given.single("family") else {}),
        }

    @property
    def _criterion(self) -> str:
        """The search's criterion.

        GWmodel takes any unknown word for CV, and spgwr anything but "cv" for AICc.
        """
        word = self._given.single("criterion")
        if self._given.call.package == "spgwr":
            return "CV" if word == "cv" else "AICc"
        return _CRITERIA.get(word.lower(), "CV")

    def _search(self, arguments: dict[str, Any]) -> Step:
        """Return the step that searches a bandwidth, with R's result among its settings."""
        arguments["control"]["criterion"] = self._criterion
        self._settings["H"] = [self._given.size(float(self._given.call.fields["bw"][0]))]
        if self._criterion == "CV":
            self._settings["isgcv"] = True
        elif arguments["control"].pop("weights", None):
            self._remarks.append("spgwr leaves the weights out of a search by AIC.")
        return Step(self._given.call.name, "search_bandwidths", arguments, self._settings, self._remarks)

    def _multiscale(self, arguments: dict[str, Any]) -> Step:
        """Return the step that fits a multiscale model, with R's bandwidths among its settings."""
        given = self._given
        ended = given.call.fields["bws"]
        centred = np.ravel(
            True if given.value("predictor.centered") is None else given.value("predictor.centered")
        )
        is_read = len(centred) == len(ended) - 1  # R centres them all if the length is wrong
        if is_read and centred.any() != centred.all():
            raise MgwrsarError("It centres only some predictors, where `standardize` centres all or none.")
        # GWmodel does not centre a single predictor.
        own: dict[str, Any] = {"standardize": len(ended) > 2 and bool(centred.all() or not is_read)}
        self._settings["HF"] = [given.size(size) for size in ended]
        if given.value("bws0") is not None and np.array_equal(
            np.resize(given.value("bws0"), len(ended)), ended
        ):
            own["HF"] = self._settings["HF"]
        else:
            arguments["control"]["criterion"] = self._criterion
        return Step(
            given.call.name,
            "multiscale_gwr",
            arguments | {"control_mgwr": own},
            self._settings,
            self._remarks,
        )

    def _model(self, arguments: dict[str, Any]) -> Step:
        """Return the step that fits a model at the call's bandwidth, or at that of the search
        which gave it.
        """
        given = self._given
        task = given.description.task
        share = given.single("share")
        size = given.size(given.single("bandwidth") if share is None else share)
        arguments["H"] = self._translator.found_by_search(given.call, [size]) or size
        if task == "mixed":
            fixed = ["Intercept"] * bool(given.single("intercept.fixed")) + list(
                given.value("fixed.vars") or []
            )
            arguments |= {"Model": "MGWR", "fixed_vars": fixed}
        if task == "predict" and self._points is None:
            arguments["control"]["isgcv"] = True
            self._remarks.append("Without predictdata, R predicts each row from all the others.")
        name = given.call.name if self._points is None else f"{given.call.name or 'gwr'}_model"
        return Step(name, "MGWRSAR", arguments, self._settings, self._remarks)

    def _at_points(self, model: Step) -> list[Step]:
        """Return the steps that give a model's coefficients, and any predictions, at the call's
        other places.
        """
        given = self._given
        assert self._points is not None
        name = given.call.name
        places = self._points
        settings = {}
        if "gwmodel_times" in model.settings:
            places = np.column_stack([places, given.times("reg.tv")])
            settings["numbered_from"] = len(given.table)
        stored = self._translator.stored(f"{given.source('points')}_places", places)
        predicts = given.description.task == "predict" or given.single("predictions")
        at_places = {"model": model.result, "places": stored}
        coefficients = Step(
            f"{name or 'gwr'}_coefficients" if predicts else name, "coefficients_at", at_places, settings
        )
        if not predicts:
            return [coefficients]
        new_rows = {
            "model": model.result,
            "newdata": self._stored_table("points", {})[0],
            "newdata_coords": stored,
        }
        interval = {"interval": "prediction"} if given.description.task == "predict" else {}
        return [coefficients, Step(name, "predict", new_rows | interval)]

    def steps(self) -> list[Step]:
        """Return our calls, in order, or raise an error that says why there are none."""
        arguments = self._model_arguments()
        task = self._given.description.task
        if task == "search":
            return [self._search(arguments)]
        if task == "multiscale":
            return [self._multiscale(arguments)]
        model = self._model(arguments)
        return [model] if self._points is None else [model, *self._at_points(model)]
