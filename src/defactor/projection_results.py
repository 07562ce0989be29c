"""What `projections` returns."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import pandas as pd

from defactor.report.responses import projection_frame
from defactor.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Projections(Mapping[int, Result]):
    """Local projections, as a mapping from each horizon to the `Result` of its regression."""

    def __init__(self, results: Mapping[int, Result]) -> None:
        self._results = dict(results)

    def __getitem__(self, horizon: int) -> Result:
        if horizon not in self._results:
            raise KeyError(f"There is no horizon {horizon!r}. Choose from 0 to {len(self) - 1}.")
        return self._results[horizon]

    def __iter__(self) -> Iterator[int]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def responses(self) -> pd.DataFrame:
        """Return the slopes and the derived quantities at every horizon.

        Returns
        -------
        pandas.DataFrame
            The columns are term, kind (always "projection"), horizon, estimate, std_error, conf_low
            and conf_high.
        """
        return projection_frame({horizon: each._fitted for horizon, each in self.items()})

    def plot(self) -> "Figure":
        """Draw a panel for each term, with its pointwise confidence band.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from defactor.plotting.rendering import styled
        from defactor.report.figures.responses import response_plot

        with styled():
            return response_plot(self.responses())

    def __repr__(self) -> str:
        table = self.responses().drop(columns="kind").to_string(index=False)
        return f"Local projections of {self[0].options['formula']}\n\n{table}"
