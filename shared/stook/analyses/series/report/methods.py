"""The part of the methods statement that is about the series and the comparison of varieties."""

from collections.abc import Iterator

from stook._notes import listing
from stook.analyses.publication.report.wording import model_in_words, weighting_in_words
from stook.analyses.publication.tables import FITS, NOTES
from stook.analyses.series.tables import YEAR_MEANS
from stook.analyses.subject_results import SubjectResults
from stook.model.model import Inference
from stook.report.wording import counted

SERIES_STAGES = ("2", "3", "single")
"""The stages, as `fits` names them, that join the trials."""
_OPENINGS = {
    "2": "In the second stage the trials' means were",
    "3": "In the third stage the second stage's means were",
}
_KINDS_OF_MEAN = {"BLUE": "estimates (BLUEs)", "BLUP": "predictions (BLUPs)"}
_AUTHORS = {"satterthwaite": "Satterthwaite's", "kenward-roger": "Kenward and Roger's"}
_MOST_NAMED_CONTROLS = 30


def series_sentences(results: SubjectResults) -> Iterator[str]:
    """Yield how the trials were joined, and what kind of mean that gave."""
    for stage in SERIES_STAGES:
        yield from _stage_sentences(results, stage)
    if results.treatments:
        yield (
            f"Each variety has a mean under each treatment ({listing(results.treatments)}), and "
            "its overall mean gives the treatments equal weight."
        )
    kind = results.overall.first("kind")
    if kind and len(results.used_trials) > 1:
        yield f"The variety means are best linear unbiased {_KINDS_OF_MEAN[kind]}."


def comparison_sentences(results: SubjectResults) -> Iterator[str]:
    """Yield how varieties were compared, and which were the controls."""
    if results.overall_comparison.first("lsd") is not None:
        yield (
            f"Varieties were compared at the {results.significance_level} level by "
            f"{_test_in_words(results)}, each pair with its own standard error of a difference, "
            "and without adjustment for multiple comparisons. "
            "The LSD is from the root mean square of those standard errors."
        )
        if _applied_inference(results) == "kenward-roger":
            yield "The standard errors were adjusted by the method of Kenward and Roger (1997)."
    controls = results.overall.where(is_control=True).levels("genotype")
    if len(controls) == 1:
        yield f"The control was {controls[0]}."
    elif controls:
        yield f"The controls were {listing(controls, _MOST_NAMED_CONTROLS)}."
    for year, of_year in results.plan.controls_by_year.items():
        if year in results[YEAR_MEANS].levels("year"):
            yield f"The percentages of {year} are of {listing(of_year, _MOST_NAMED_CONTROLS)}."


def reference_sentences(results: SubjectResults) -> Iterator[str]:
    """Yield the source to cite for a stage-wise analysis."""
    if results[FITS].where(stage="2"):
        yield (
            "Stage-wise analysis is described by Damesa, Möhring, Worku and Piepho (2017), "
            "One step at a time: stage-wise analysis of a series of experiments, "
            "Agronomy Journal 109: 845–857, doi:10.2134/agronj2016.07.0395."
        )


def _stage_sentences(results: SubjectResults, stage: str) -> Iterator[str]:
    model_text = results[FITS].where(stage=stage, chosen=True).first("model")
    if model_text is None:
        return
    model = results.models[model_text]
    if stage == "single":
        yield (
            "The plots of all trials were then analysed in a single stage, "
            "with the terms of each trial's model."
        )
    else:
        yield f"{_OPENINGS[stage]} analysed together, {weighting_in_words(model)}."
    if stage == "2" and results.plan.stage1.family != "gaussian":
        yield "The counts' means and weights were those at the fitted values of the whole series."
    moderated = results[NOTES].where(reason="few_error_degrees").levels("trial")
    if stage == "2" and moderated:
        yield (
            f"The error variance of {counted(len(moderated), 'trial')} ({listing(moderated, 5)}) "
            "had few degrees of freedom, and was first drawn towards that of the other trials."
        )
    yield f"The model had {model_in_words(model)}."
    if results.unconverged_fits(stage):
        yield "This fit did not converge, and its results are provisional."


def _applied_inference(results: SubjectResults) -> Inference:
    """Return the plan's inference, unless a note says that the list's errors did not get it."""
    notes = results[NOTES]
    is_alone = len(results.used_trials) == 1
    if notes.where(reason="omega_not_adjusted" if is_alone else "inference_not_used"):
        return "satterthwaite"
    return results.plan.inference


def _test_in_words(results: SubjectResults) -> str:
    df = results.overall_comparison.first("df")
    if df is None:
        return "the normal distribution"
    if len(results.used_trials) == 1:
        return f"t tests on the trial's error degrees of freedom ({df:.0f})"
    return f"t tests on {_AUTHORS[_applied_inference(results)]} degrees of freedom ({df:.0f})"
