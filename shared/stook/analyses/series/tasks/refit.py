"""The fit behind a variety list, made again for an analysis that needs more than its tables."""

from collections.abc import Sequence
from dataclasses import dataclass

from stook.analyses.series.data import Series
from stook.analyses.series.fit import SeriesFit
from stook.analyses.series.tasks.fits import SecondStage, ThirdStage, stages_of
from stook.analyses.series.tasks.inputs import FittedTrials
from stook.analyses.series.tasks.list_options import ListOptions
from stook.analyses.series.tasks.stages import SeriesTasks
from stook.analyses.series.third_stage import as_one_fit, predictions_as_data
from stook.analyses.trial.tasks.records import TrialFit
from stook.pipeline.graph import Graph
from stook.pipeline.stored import Stored


@dataclass(frozen=True)
class Refitted:
    trials: FittedTrials
    series: Series
    last: SeriesFit | None
    """The fit that the list comes from. None for a single trial."""
    of_trials: SeriesFit | None
    """The same predictions from a fit whose rows lie in trials, where there is one."""


@dataclass(frozen=True)
class ListFit:
    """What a request needs to repeat the list's fit, which gives the same figures every time."""

    trials: Sequence[Stored[TrialFit]]
    second: SecondStage
    third: ThirdStage | None
    options: ListOptions

    def refit(self) -> Refitted:
        """Fit the series, or raise the `FitError` that left it without a list."""
        trials = FittedTrials.load(self.trials)
        series = trials.series(self.second.columns)
        if len(trials.fits) == 1:
            return Refitted(trials, series, None, None)
        second = self.second.fit(trials, series)
        if self.third is None:
            return Refitted(trials, series, second, second)
        third = self.third.fit(predictions_as_data(second, series))
        return Refitted(trials, series, third, as_one_fit(second, third))


def list_fit(graph: Graph, series: SeriesTasks) -> tuple[ListFit, float]:
    """Return the request's part, and its rough cost in seconds."""
    stages = stages_of(graph, series.subject, series.plan, series.relationships)
    options = ListOptions.of(series.subject, series.plan)
    return ListFit(series.trials, stages.second, stages.third, options), stages.seconds
