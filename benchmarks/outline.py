"""Every section of the page, in order under its heading. A benchmark runs only if it is here."""

from benchmarks import (
    convergence,
    diagnosis,
    fits,
    genomics,
    inputs,
    report,
    scale,
    season,
    series,
    service,
    trial,
)

OUTLINE = {
    "Speed and memory": [
        scale.TWO_STAGES,
        scale.GROWTH,
        season.WHOLE_SEASON,
        fits.SINGLE_FITS,
        scale.MODEL_CHOICE,
        genomics.SCANS,
        scale.START_UP,
        inputs.READING,
        report.REPORT,
    ],
    "Accuracy": [
        convergence.CONVERGENCE,
        trial.FIELD_METHODS,
        series.P_REP,
        series.COVERAGE,
        genomics.WEIGHTS,
    ],
    "Faulty data": [diagnosis.FALSE_ALARMS, diagnosis.CAUGHT, diagnosis.COST, inputs.REFUSALS],
    "The service": [service.LOAD, service.DISTANT_STORE, service.STORED_SIZE, service.SCALE_OUT],
}
