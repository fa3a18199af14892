"""The outcome of a bandwidth search."""

import html
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from mgwrsar_py.errors import MissingFieldError, did_you_mean
from mgwrsar_py.results.fields.listed import Listed
from mgwrsar_py.results.result import Result


@dataclass(frozen=True, repr=False)
class SearchResult(Listed):
    """The outcome of `search_bandwidths`.

    Attributes:
        best_model: The model fitted at the best bandwidths.
        minimum: The best bandwidth, or an array of the spatial and the temporal one.
        objective: The criterion there.
        results: Every candidate: `round` (0 is the optimiser), `h_s`, `h_t`, `alpha`, `tau`, `score`.
        criterion: The criterion's name.
    """

    best_model: Result
    minimum: Any
    objective: float
    results: pd.DataFrame
    criterion: str

    @property
    def model(self) -> Result:
        """`best_model`, under the name that R's `golden_search_bandwidth` gives it."""
        return self.best_model

    if not TYPE_CHECKING:  # which would then take any name

        def __getattr__(self, name: str) -> object:
            hint = f" The model is best_model, so use .best_model.{name}." if hasattr(Result, name) else ""
            own = [known for known in dir(self) if not known.startswith("_")]
            raise MissingFieldError(f"A search has no attribute {name!r}.{hint or did_you_mean(name, own)}")

    def __repr__(self) -> str:
        tried = len(self.results)
        return f"<{self.criterion} {self.objective:.8g} at H = {self.minimum}, the best of {tried} tried>"

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(repr(self)[1:-1])}</p>{self.best_model._repr_html_()}"

    def plot(self, ax: Any = None) -> Any:
        """Draw the score against the bandwidths, and return the matplotlib axes."""
        from mgwrsar_py.results.plots.settings import plot_search

        return plot_search(self.results, self.best_model._record, self.criterion, ax)
