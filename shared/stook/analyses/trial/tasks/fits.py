"""Stage 1: a task for each trial and trait."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from stook._notes import Note
from stook.analyses.diagnosis.tasks.before_fits import TraitFindings, diagnose_trait
from stook.analyses.plan import term_columns
from stook.analyses.relationships import Relationships
from stook.analyses.subjects import Subject
from stook.analyses.trial.analysis import analyse_trial
from stook.analyses.trial.box_cox import POWERS
from stook.analyses.trial.neighbours import NEIGHBOUR_METHODS
from stook.analyses.trial.options import Stage1Options, TrialOptions
from stook.analyses.trial.tasks.box_cox import ChoosePower, ChosenPower, choose_power, profile_trial
from stook.analyses.trial.tasks.planning import options_by_trial, pieces_of
from stook.analyses.trial.tasks.records import TrialData, TrialFit
from stook.analyses.trial.tasks.trial_tables import trial_fit
from stook.model.model import Inference
from stook.model.terms import RELATIONSHIPS
from stook.pipeline.graph import Graph
from stook.pipeline.stored import Stored
from stook.pipeline.task import method

_CANDIDATE_FITS = {"none": 0, "aic": 16, "aic-wide": 100}
"""The spatial fits that each value of `select` makes, counting every start."""


@dataclass(frozen=True)
class FitTrial:
    data: TrialData
    place: Mapping[str, str]
    alpha: float
    power: Stored[ChosenPower] | None
    inference: Inference
    is_alone: bool
    """Whether no other trial is in its series, so that its means are the variety list."""


@method("stage1", version=7)
def fit_trial(request: FitTrial) -> TrialFit:
    """Analyse one trial."""
    plots = request.data.plots.load()
    scale = request.power.load().scale if request.power else None
    trial = request.data.as_trial(plots, scale)
    trial = replace(trial, inference=request.inference, wants_mean_df=request.is_alone)
    return trial_fit(trial, analyse_trial(trial, request.alpha), plots, request.place)


def add_stage1(
    graph: Graph,
    subject: Subject,
    options: Stage1Options,
    relationships: Stored[Relationships] | None = None,
    publish: bool = True,
    alpha: float = 0.05,
    findings: TraitFindings | None = None,
    inference: Inference = "satterthwaite",
) -> list[Stored[TrialFit]]:
    """Add the fit of each of the subject's trials, and return them in the trials' order."""
    findings = findings or diagnose_trait(subject, options, ())
    needs = _needs(subject, options)
    every_data = [
        replace(data, gross_plots=tuple(findings.removed.get(data.label, ())))
        for data in trial_data(graph, subject, options, relationships)
    ]
    trials = list(zip(subject.trials, every_data, needs, strict=True))
    if publish:
        graph.publish_notes(list(_level_notes(needs, inference)), subject.labels)

    power = None
    if options.variance == "box-cox":
        profiles = []
        for plots, data, need in trials:
            seconds = len(POWERS) * need.seconds_of_one_fit(len(plots.table))
            profiles.append(graph.add(profile_trial, data, seconds, plots.label))
        power = graph.add(choose_power, ChoosePower(profiles), 1e-4 * len(profiles))
        if publish:
            graph.publish(power, subject.labels)

    fits = []
    for plots, data, need in trials:
        request = FitTrial(data, plots.place, alpha, power, inference, len(trials) == 1)
        fit = graph.add(fit_trial, request, need.seconds(len(plots.table)), plots.label)
        if publish:
            graph.publish(fit, subject.labels, plots.label)
        fits.append(fit)
    return fits


def trial_data(
    graph: Graph,
    subject: Subject,
    options: Stage1Options,
    relationships: Stored[Relationships] | None,
) -> list[TrialData]:
    """Store the plots of each of the subject's trials, and return them with their options."""
    return [
        TrialData(
            label=plots.label,
            plots=graph.put(plots.table),
            options=need.options,
            uses_plot=need.uses_plot,
            relationships=relationships if need.uses_relationships else None,
            range=subject.description.range if options.is_transformed else None,
        )
        for plots, need in zip(subject.trials, _needs(subject, options), strict=True)
    ]


def _level_notes(needs: Sequence["_Needs"], inference: Inference) -> Iterator[Note]:
    """Yield a note for each method whose intervals are known to fall short of their level."""
    causes = []
    if inference != "kenward-roger" and any(need.correlates_plots for need in needs):
        remedy = 'Set inference = "kenward-roger" to allow for that.'
        causes.append(("A spatial model's errors take its correlations as known", remedy))
    if any(need.options.trend == "polynomial" for need in needs):
        remedy = 'A spatial model, as with select = "aic", fits patches too.'
        causes.append(("A polynomial surface leaves patches of the field in the errors", remedy))
    for cause, remedy in causes:
        message = (
            f"{cause}, so a trial's own 95% intervals may hold the truth only 92 times in 100."
        )
        yield Note("info", "narrow_intervals", f"{message} {remedy}")


def _needs(subject: Subject, options: Stage1Options) -> list["_Needs"]:
    by_label = {label: _Needs.of(given) for label, given in options_by_trial(options).items()}
    return [by_label.get(plots.label, by_label[None]) for plots in subject.trials]


@dataclass(frozen=True)
class _Needs:
    """What some options ask of a trial's task. Most trials share theirs."""

    options: TrialOptions
    uses_plot: bool
    uses_relationships: bool
    is_spatial: bool

    @staticmethod
    def of(options: TrialOptions) -> "_Needs":
        pieces = pieces_of(options)
        has_smooth_trend = options.trend in ("spline", "smooth", "first-difference", "arima")
        return _Needs(
            options,
            uses_plot="plot" in term_columns(options),
            uses_relationships=any(piece.wrapper in RELATIONSHIPS for piece in pieces),
            is_spatial=has_smooth_trend or any(piece.kind.on_positions for piece in pieces),
        )

    @property
    def correlates_plots(self) -> bool:
        return self.is_spatial or self.options.select != "none"

    def seconds_of_one_fit(self, plots: int) -> float:
        """Return the rough cost of one fit of the first model."""
        return _spatial_seconds(plots) if self.is_spatial else 0.001 + 3e-6 * plots

    def seconds(self, plots: int) -> float:
        """Return the rough cost of the whole analysis."""
        if self.options.variance_functions:
            fits = 25 * len(self.options.variance_functions)
        elif self.options.trend == "arima":
            fits = 20
        elif self.options.family != "gaussian":
            fits = 10
        else:
            fits = 3
        spatial_fits = _CANDIDATE_FITS[self.options.select]
        if self.options.trend in NEIGHBOUR_METHODS:
            spatial_fits += 4
        return fits * self.seconds_of_one_fit(plots) + spatial_fits * _spatial_seconds(plots)


def _spatial_seconds(plots: int) -> float:
    return 0.005 + 3e-7 * plots**2 + 1e-9 * plots**3
