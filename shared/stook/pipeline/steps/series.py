"""Stage 2: one task for each subject."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from stook.pipeline.graph import Graph
from stook.pipeline.plan import Plan
from stook.pipeline.subjects import PLACES, Subject
from stook.pipeline.tables.build import column_matrix, from_columns, from_rows, matrix_column
from stook.pipeline.tables.fits import FITS, fit_row, variances_table
from stook.pipeline.tables.series import MEANS, MEANS_COVARIANCE
from stook.pipeline.task import Bundle, method
from stook.reml.codes import combine, determines
from stook.reml.engine import fit_model
from stook.reml.estimates import estimates
from stook.reml.frame import Factor, Frame
from stook.reml.grid import means_grid
from stook.reml.model import Known, Model
from stook.reml.predict import predict
from stook.reml.target import stacked
from stook.series.options import SeriesOptions
from stook.series.weights import error_covariance


def add_series(graph: Graph, subject: Subject, plan: Plan, trials: Sequence[str]) -> str:
    """Add the analysis of the series, and return the key of the task that gives `means` and `means_covariance`."""
    key = graph.add(stage2, {"options": plan.stage2.model_dump()}, trials, seconds=0.005 * len(trials))
    graph.publish(key, subject.labels)
    return key


@method("stage2", version=1)
def stage2(parameters: Mapping[str, Any], inputs: Sequence[Bundle]) -> Bundle:
    """Combine the trials' means."""
    options = SeriesOptions(**parameters["options"])
    labels: dict[str, list[str | None]] = {name: [] for name in ("genotype", "trial", *PLACES)}
    y, known = [], []
    for bundle in (bundle for bundle in inputs if "trial_means" in bundle):
        means, place = bundle["trial_means"], bundle["trials"].to_pylist()[0]
        if "omega" in bundle and options.weights != "none":
            omega = error_covariance(column_matrix(bundle["omega"]["covariance"]), options.weights)
            known.append(Known(len(labels["trial"]) + np.arange(len(means)), omega))
        for name, values in labels.items():
            values += means[name].to_pylist() if name == "genotype" else [place.get(name)] * len(means)
        y.append(means["estimate"].to_numpy())
    frame = Frame({name: Factor.of(values) for name, values in labels.items()}, len(labels["trial"]))
    zoned = len(frame.factor("zone").labels) > 1
    default_fixed = ["zone"] if zoned else ["genotype"]
    random = _default_random(frame, zoned) if options.random is None else options.random
    model = Model(options.fixed or default_fixed, random, [] if known else [options.residual or "units"], known)
    fitted = fit_model(frame, np.concatenate(y), model)
    grids = [means_grid(fitted.design, by) for by in (["genotype"], ["genotype", "zone"])[: 1 + zoned]]
    result = predict(fitted, stacked([grid.target for grid in grids]))
    assert result.covariance is not None
    cells = {
        name: [
            g.cells[name].labels[g.cells[name].codes[k]] if name in g.cells else None
            for g in grids
            for k in range(len(g.target))
        ]
        for name in ("genotype", "zone")
    }
    size, kind = len(result.estimate), np.where(result.is_random, "BLUP", "BLUE").tolist()
    return {
        "means": from_columns(MEANS, size, **cells, estimate=result.estimate, se=result.se, kind=kind),
        "means_covariance": from_columns(MEANS_COVARIANCE, size, **cells, covariance=matrix_column(result.covariance)),
        "variances": variances_table(estimates(fitted), "2"),
        "fits": from_rows(FITS, [{"stage": "2", "model": str(model), "chosen": True, **fit_row(fitted)}]),
    }


def _default_random(frame: Frame, zoned: bool) -> list[str]:
    places = ["site", "year", "site:year", "trial", *(["zone:year"] if zoned else [])]
    terms = [*(["genotype", "genotype:zone"] if zoned else []), *places, *(f"genotype:{place}" for place in places)]
    kept = {
        "": np.zeros(frame.size, np.intp),
        "zone" if zoned else "genotype": frame.factor("zone" if zoned else "genotype").codes,
    }
    for term in terms:
        codes = combine([frame.factor(name).codes for name in term.split(":")], frame.size)[0]
        if not any(determines(codes, other) and determines(other, codes) for other in kept.values()):
            kept[term] = codes
    return list(kept)[2:]
