"""The columns of every result table, declared once. In the results, `trait` and any `by` columns come first."""

from stook.pipeline.tables import fits, genomics, series, trial

SCHEMAS = {**series.SCHEMAS, **trial.SCHEMAS, **fits.SCHEMAS, **genomics.SCHEMAS}
ALWAYS_WRITTEN = ("means", "trial_means", "trials", "variances", "fits", "correlations", "notes")
"""The others are written only if they have rows."""
ARROW_ONLY = ("omega", "means_covariance")
