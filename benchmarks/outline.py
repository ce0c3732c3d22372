"""Every section of the page, in order under its heading. A benchmark runs only if it is here."""

from benchmarks import (
    convergence,
    coverage,
    diagnosis,
    fits,
    genomics,
    inputs,
    joint,
    panels,
    report,
    scale,
    scales,
    season,
    series,
    service,
    trial,
    workloads,
)

OUTLINE = {
    "Speed and memory": [
        scale.TWO_STAGES,
        scale.GROWTH,
        season.WHOLE_SEASON,
        workloads.WORKLOADS,
        joint.TEN_TRAITS,
        fits.SINGLE_FITS,
        scale.MODEL_CHOICE,
        genomics.SCANS,
        panels.PANELS,
        scale.START_UP,
        inputs.READING,
        report.REPORT,
    ],
    "Accuracy": [
        convergence.CONVERGENCE,
        trial.FIELD_METHODS,
        series.P_REP,
        coverage.COVERAGE,
        scales.COUNTS,
        scales.BOX_COX,
        genomics.WEIGHTS,
    ],
    "Faulty data": [diagnosis.FALSE_ALARMS, diagnosis.CAUGHT, diagnosis.COST, inputs.REFUSALS],
    "The service": [service.LOAD, service.DISTANT_STORE, service.STORED_SIZE, service.SCALE_OUT],
}
