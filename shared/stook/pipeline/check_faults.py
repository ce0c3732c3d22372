"""What looks wrong in a trial, a series or a trait, before any fit."""

import difflib
from collections.abc import Collection, Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stook._arrays import Bools, Floats, Ints
from stook._errors import FitError
from stook._notes import Note, listing
from stook.pipeline.plan import Plan
from stook.pipeline.subjects import RESPONSE, Subject
from stook.readers.plots import FILE, LINE
from stook.readers.sheet import in_words, quoted
from stook.reml.codes import combine
from stook.reml.fixed import FixedPart
from stook.reml.frame import Frame
from stook.reml.terms import parse_term
from stook.series.connectivity import connectivity
from stook.trial.field import Field

_OTHER_SCALE = 7.0
"""A slipped decimal mark or another unit makes a factor of 10 or more; trials differ by less than this."""
_FAR = 8.0
"""In robust standard deviations of all the trial's plots, genotype effects included."""
_MOST_SUSPECTS = 200


def measured(subject: Subject) -> Frame:
    """Return the subject's plots that have a value, without the fillers."""
    return Frame.from_arrow(_measured_rows(subject))


def _measured_rows(subject: Subject) -> pa.Table:
    rows = subject.table.filter(pc.is_finite(subject.table[RESPONSE]))
    return rows.filter(rows["_filler"].is_null()) if "_filler" in rows.column_names else rows


def _where(rows: pa.Table, chosen: Ints | Bools) -> str:
    own = rows.select([FILE, LINE]).take(np.arange(len(rows))[chosen]).sort_by(LINE)
    files = sorted(pc.unique(own[FILE]).to_pylist())
    return "; ".join(f"{name}, {in_words(own.filter(pc.equal(own[FILE], name))[LINE].to_pylist())}" for name in files)


def _warning(reason: str, message: str, trial: str | None = None) -> Note:
    return Note("warning", reason, message, trial)


def trial_faults(trial: str, frame: Frame, field: Field | None, rows: pa.Table, fixed: Sequence[str]) -> Iterator[Note]:
    """Yield the faults in a trial's layout. `frame` and `rows` are its plots that have a value."""
    if not frame.size:
        yield _warning("empty_trial", f"Trial {trial} has no values, and will be excluded.", trial)
        return
    if field is not None and len(field.positions) == 2 and len(field.shared):
        message = f"Trial {trial} has plots that share a position ({_where(rows, field.shared)}), so no spatial model."
        yield _warning("shared_position", message, trial)
    if field is not None and not field.placed.all():
        message = f"Trial {trial} has plots without a position ({_where(rows, ~field.placed)})."
        yield _warning("no_position", message, trial)
    for term in _aliased(["genotype", *fixed], frame):
        message = f"In trial {trial}, the fixed term {term} is aliased with the others, and cannot be estimated."
        yield _warning("aliased", message, trial)
    yield from _misspellings(trial, frame, rows)


def _aliased(fixed: Sequence[str], frame: Frame) -> list[str]:
    """Return the terms that add nothing to the rank of X, but for the margins of other terms, which never do."""
    terms = {text: parse_term(text) for text in fixed}
    terms = {text: term for text, term in terms.items() if all(name in frame for name in term.columns)}
    if len(terms) < 2:
        return []
    try:
        rank = FixedPart(list(terms), frame).rank
        return [
            text
            for text, term in terms.items()
            if not any(term.identity < other.identity for other in terms.values())
            and FixedPart([other for other in terms if other != text], frame).rank == rank
        ]
    except FitError:
        return []


def _misspellings(trial: str, frame: Frame, rows: pa.Table) -> Iterator[Note]:
    """Find a name on one plot of a replicated trial, and a name like it that is one plot short."""
    genotype = frame.factor("genotype")
    plots = np.bincount(genotype.codes)
    usual = np.bincount(plots).argmax()
    single = np.flatnonzero(plots == 1)
    if usual < 2 or len(single) > _MOST_SUSPECTS:
        return
    short = {genotype.labels[code] for code in np.flatnonzero(plots == usual - 1)}
    for code in single:
        name = genotype.labels[code]
        # V12 and V13 are alike, and both are real.
        digits = [c for c in name if c.isdigit()]
        others = sorted(other for other in short - {name} if digits == [c for c in other if c.isdigit()])
        if near := difflib.get_close_matches(name, others, 1, 0.8):
            short.discard(name)
            place = _where(rows, genotype.codes == code)
            message = f"In trial {trial}, '{name}' is on one plot ({place}), and '{near[0]}' lacks one. Is it misspelt?"
            yield _warning("misspelling", message, trial)


def series_faults(subject: Subject, plan: Plan) -> Iterator[Note]:
    """Yield the faults in how the trials, genotypes and controls fit together."""
    frame, table = measured(subject), subject.table
    for column, what in (("_filler", "are fillers, which are not reported"), ("exclude", "have exclude set")):
        if column in table.column_names and (count := pc.sum(table[column]).as_py()):
            yield Note("info", "plots_set_aside", f"{count:,} of the plots {what}.")
    genotype, trial = frame.factor("genotype"), frame.factor("trial")
    entries = table.filter(table["_filler"].is_null()) if "_filler" in table.column_names else table
    if unmeasured := sorted(set(pc.unique(entries["genotype"]).drop_null().to_pylist()) - set(genotype.labels)):
        yield _warning("no_values", f"These genotypes have no values: {quoted(unmeasured)}.")
    is_control = np.isin(genotype.labels, subject.controls)[genotype.codes]
    without = np.flatnonzero(np.bincount(trial.codes, is_control, len(trial.labels)) == 0)
    if subject.controls and len(without):
        yield _warning("no_controls", f"There is no control in trial {listing(trial.labels[c] for c in without)}.")
    for term in _aliased(plan.stage2.fixed or (), frame) if frame.size else ():
        yield _warning("aliased", f"In stage 2, the fixed term {term} is aliased with the others.")


def trait_faults(subject: Subject, empty: Collection[str], replicated: Collection[str], components: int) -> list[Note]:
    """Return one trait's own faults. The arguments say what holds of all the traits together, and is no news."""
    rows = _measured_rows(subject)
    if not len(rows):
        return [_warning("empty_trait", "There are no values, so it will be excluded.")]
    frame = Frame.from_arrow(rows.select(["genotype", "trial", RESPONSE]))
    genotype, trial, y = frame.factor("genotype"), frame.factor("trial"), frame.numbers(RESPONSE)
    # A subject's rows come trial by trial.
    starts = np.flatnonzero(np.diff(trial.codes, prepend=-1))
    labels = np.array(trial.labels, object)[trial.codes[starts]]
    values = np.split(y, starts[1:])
    once = np.bincount(pair := combine([trial.codes, genotype.codes], len(y))[0])[pair] == 1
    single = np.logical_and.reduceat(once, starts)
    constant = np.array([own.min() == own.max() for own in values])
    absent = {*empty, *trial.labels}
    found = {
        "no_trait_values": ("There are no values in", [t.label for t in subject.trials if t.label not in absent]),
        "constant": ("All values are the same in", labels[constant]),
        "unreplicated": ("No genotype has two values in", [t for t in labels[single & ~constant] if t in replicated]),
        "other_scale": (
            "Another unit, or a failed crop? The values are on another scale in",
            labels[_other_scale(values)],
        ),
    }
    notes = [_warning(reason, f"{text} trial {listing(own)}.") for reason, (text, own) in found.items() if len(own)]
    if (far := np.concatenate([_far(own) for own in values])).any():
        shown = listing((f"{value:g}" for value in y[far][np.argsort(rows[LINE].to_numpy()[far])]), 5)
        notes.append(_warning("far_values", f"Far from the rest of the trial: {shown} ({_where(rows, far)})."))
    links = connectivity(genotype, trial)
    return notes + list(links.notes if links.component.max() > components else ())


def _is_continuous(values: Floats) -> bool:
    """Scores and counts that are mostly zero or alike have long tails by nature."""
    return len(np.unique(values)) >= max(8, min(len(values) / 4, 30)) and bool(np.mean(values > 0) > 0.9)


def _other_scale(trials: Sequence[Floats]) -> Bools:
    medians = np.array([np.median(values) if _is_continuous(values) else np.nan for values in trials])
    known = medians[~np.isnan(medians)]
    if len(known) < 2:
        return np.zeros(len(trials), bool)
    return np.abs(np.log(medians) - np.log(np.sort(known)[(len(known) - 1) // 2])) > np.log(_OTHER_SCALE)


def _far(values: Floats) -> Bools:
    low, middle, high = np.quantile(values / 2, [0.1, 0.5, 0.9])
    # The 10% and 90% points of a normal distribution are 2.563 standard deviations apart.
    return (np.abs(values / 2 - middle) / _FAR > (high - low) / 2.563) & _is_continuous(values)
