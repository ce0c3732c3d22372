"""What a genomic analysis need not repeat, and the memory that its fits announce."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import stook
from stook._model_size import reserving
from stook.analyses.genomics import gblup, null_model, variances
from stook.pipeline import execute
from stook.pipeline.task import function_name
from tests.genomics import simulated
from tests.readers.markers.marker_files import joined, table

ANALYSES = {"gwas": {}, "prediction": {}, "cv": {"scheme": "k-fold", "repeats": 1}}
WEIGHTINGS = ["plan", "smith", "none"]


def trial(folder, genotypes, replicated):
    """Return one trial, of which some genotypes are `replicated`, and the plan's markers."""
    rng = np.random.default_rng(0)
    names = np.array([f"G{number}" for number in range(genotypes)])
    calls = simulated.dosages(rng, genotypes, 60)
    (folder / "m.csv").write_text(joined(table(calls, list(names))))
    values = rng.normal(0, 0.3, len(calls)) @ calls + rng.normal(size=genotypes)
    rows = np.r_[:genotypes, :replicated]
    yields = values[rows] + rng.normal(size=len(rows))
    return pd.DataFrame({"genotype": names[rows], "yield": yields}), {"file": str(folder / "m.csv")}


def analyse(plots, markers, tables=ANALYSES):
    return stook.analyse(plots, {"markers": markers, **tables}, workers=1, tables_only=True)


def rows_of(frame, strategy):
    return frame[frame.strategy == strategy].drop(columns="strategy").reset_index(drop=True)


@pytest.mark.parametrize(("replicated", "distinct"), [(0, 1), (30, 3)])
def test_weightings_share_their_fits_only_if_the_errors_are_unknown(
    tmp_path, monkeypatch, replicated, distinct
):
    fits = []

    def counted(problem):
        fits.append(len(problem.z))
        return variances.fit_variances(problem)

    monkeypatch.setattr(gblup, "fit_variances", counted)
    monkeypatch.setattr(null_model, "fit_variances", counted)
    plots, markers = trial(tmp_path, 60, replicated)
    results = analyse(plots, markers)
    scan_gblup_and_three_folds = [59, 59, 39, 39, 39]
    assert sorted(fits) == sorted(distinct * scan_gblup_and_three_folds)

    assert results.gwas_summary.strategy.tolist() == WEIGHTINGS
    unweighted = results.notes[results.notes.message.str.contains("folds are unweighted")]
    assert len(unweighted) == (0 if replicated else 2)
    for name in WEIGHTINGS[1:]:
        alone = analyse(plots, {**markers, "weights": name})
        for result in ("held_out", "gwas_summary"):
            as_rival = rows_of(getattr(results, result), name)
            assert as_rival.equals(rows_of(getattr(alone, result), "plan"))
        with_plan = results.agreement.query("quantity == 'predictions' and strategy_1 == 'plan'")
        pearson = with_plan.set_index("strategy_2").pearson[name]
        both = results.predictions.merge(alone.predictions, on="genotype")
        assert pearson == pytest.approx(both.estimate_x.corr(both.estimate_y))


@pytest.mark.parametrize("replicated", [0, 400])
def test_a_fit_takes_no_more_memory_than_it_announces(tmp_path, monkeypatch, replicated):
    """The inputs are in the estimate, but a store this small shares them without a copy."""
    genotypes = 900
    compute = execute.compute
    shares = {}

    def traced(task, *arguments):
        name = function_name(task.kind)
        if name not in ("gblup", "rival_gblup", "fit_fold", "fit_null_model"):
            return compute(task, *arguments)
        announced = []
        tracemalloc.start()
        with reserving(announced.append):
            result = compute(task, *arguments)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        inputs = 8 * genotypes**2 * (2 if replicated else 1)
        if announced:
            shares.setdefault(name, []).append((peak + inputs) / (announced[0] * 2**30))
        return result

    monkeypatch.setattr(execute, "compute", traced)
    monkeypatch.setattr(gblup, "_ROWS_AT_ONCE", 50)
    analyse(*trial(tmp_path, genotypes, replicated))
    assert {"gblup", "fit_fold", "fit_null_model"} <= set(shares)
    # Vectors and strips of columns are not counted, and still show at this size.
    assert all(0.6 < share < 1.2 for of_task in shares.values() for share in of_task), shares


def test_fits_past_the_limit_on_memory_are_refused_with_its_name(tmp_path, monkeypatch):
    monkeypatch.setenv("STOOK_MODEL_GIB", "0.0005")
    notes = analyse(*trial(tmp_path, 200, 0)).notes
    refused = notes[notes.message.str.contains("The genomic model of .* STOOK_MODEL_GIB")]
    assert set(refused.reason) == {"no_scan", "no_prediction", "no_validation"}
