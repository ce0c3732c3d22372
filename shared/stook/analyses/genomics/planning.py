"""What a plan asks of the markers, and the plans that cannot be carried out."""

from collections.abc import Iterator

from stook._errors import InputError
from stook._notes import Note
from stook.analyses.plan import Plan, term_wrappers
from stook.model.terms import RELATIONSHIPS
from stook.readers.markers.options import MarkerOptions

SCAN = "the association scan"
_K_FOLD = "k-fold cross-validation"
_ANY_ANALYSIS = f"[gwas], [prediction] or {_K_FOLD}"


def is_k_fold(plan: Plan) -> bool:
    return plan.cv is not None and plan.cv.scheme == "k-fold"


def needs_means(plan: Plan) -> bool:
    """Return whether the genotype BLUEs are wanted: not if the markers only serve model terms."""
    if plan.markers is None:
        return False
    return bool(_analyses_asked(plan)) or not in_terms(plan)


def analyses_in_words(plan: Plan) -> tuple[str, ...]:
    """Return the analyses of the genotype means that cannot be made without relationships."""
    analyses = []
    if plan.gwas:
        analyses.append(SCAN)
    if plan.prediction:
        analyses.append("genomic prediction")
    if is_k_fold(plan):
        analyses.append(_K_FOLD)
    return (*analyses, "the principal components")


def in_terms(plan: Plan) -> list[str]:
    """Return the relationships that the plan's terms use."""
    used = term_wrappers(plan)
    if plan.joint is not None and plan.markers is not None:
        used.add("kin")
    return [name for name in RELATIONSHIPS if name in used]


def in_prediction(plan: Plan) -> list[str]:
    """Return the relationships of the genomic model."""
    relationships = ["kin"]
    if plan.prediction and plan.prediction.dominance:
        relationships.append("dom")
    if plan.prediction and plan.prediction.epistasis:
        relationships.append("epi")
    return relationships


def uses_dominance(plan: Plan) -> bool:
    return "dom" in in_terms(plan) or "dom" in in_prediction(plan)


def check_genomics(plan: Plan) -> list[Note]:
    """Refuse a plan that lacks what it needs, and return a note for each key that has no effect."""
    strategies = plan.cv.strategies.values() if plan.cv else ()
    analyses = _analyses_asked(plan)
    if any(strategy.markers for strategy in strategies) and not analyses:
        message = f"A strategy's 'markers' needs {_ANY_ANALYSIS}."
        raise InputError(message, "BAD_PLAN", key="cv.strategies")

    uses = analyses + [f"{name}()" for name in in_terms(plan)]
    options = plan.markers
    if options is None and not uses:
        return []
    if options is None or not (options.file or options.pedigree or options.kinship):
        use = uses[0] if uses else "[markers]"
        message = f"The plan has {use}, which needs a file, pedigree or kinship under [markers]."
        raise InputError(message, "BAD_PLAN", key="markers")
    _check_marker_file(plan, options)
    if plan.gwas and plan.gwas.pcs and plan.gwas.structure:
        message = "Give [gwas] pcs or structure, not both."
        raise InputError(message, "BAD_PLAN", key="gwas.structure")

    messages = [
        f"[markers] {key} has no effect {circumstance}."
        for key, circumstance in _keys_without_effect(options, has_analysis=bool(analyses))
        if getattr(options, key) != MarkerOptions.model_fields[key].default
    ]
    if is_k_fold(plan) and any(strategy.stage3 for strategy in strategies):
        messages.append(
            f"A strategy's 'stage3' has no effect on {_K_FOLD}, which starts from stage 2's BLUEs."
        )
    if not uses:
        messages.append(
            "Nothing uses [markers]. Add [gwas] or [prediction] to the plan, "
            "or kin(genotype) to a model."
        )
    return [Note("warning", "unused_option", message) for message in messages]


def _analyses_asked(plan: Plan) -> list[str]:
    """Return the genomic analyses that the plan asks for, as the plan names them."""
    analyses = []
    if plan.gwas:
        analyses.append("[gwas]")
    if plan.prediction:
        analyses.append("[prediction]")
    if is_k_fold(plan):
        analyses.append(_K_FOLD)
    return analyses


def _check_marker_file(plan: Plan, options: MarkerOptions) -> None:
    """Refuse what a pedigree or a supplied kinship cannot serve."""
    if options.file:
        return
    if plan.gwas:
        use = "[gwas]"
    elif options.map:
        use = "a map"
    elif uses_dominance(plan):
        use = "dominance"
    else:
        return
    message = f"The plan has {use}, which needs markers: give [markers] file."
    raise InputError(message, "BAD_PLAN", key="markers.file")


def _keys_without_effect(options: MarkerOptions, has_analysis: bool) -> Iterator[tuple[str, str]]:
    """Yield each key of `[markers]` that cannot matter here, with the circumstance in words."""
    if not options.file:
        for key in ("min_maf", "max_missing", "coding", "missing"):
            yield key, "without a marker file"
    if not options.file and not options.pedigree:
        yield "ploidy", "on a supplied kinship"
    if not options.pedigree:
        yield "inbred", "without a pedigree"
    is_single_step = options.pedigree and (options.file or options.kinship)
    if not is_single_step:
        yield "blend", "unless there are a pedigree and markers or a kinship"
    if not has_analysis:
        for key in ("weights", "residual"):
            yield key, f"without {_ANY_ANALYSIS}"
    elif options.weights == "none":
        yield "residual", "without weights, where it is the only error"
