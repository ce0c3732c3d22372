"""The progress of a fit as a proto and back."""

from stook._fit_progress import FitProgress
from stook_services.contracts import analyses_pb2 as api
from stook_services.contracts.failures import clipped

MAX_SUBJECT = 500


def fit_message(fit: FitProgress) -> api.FitProgress:
    """Return the proto of a fit, with its subject cut so that a status stays small."""
    return api.FitProgress(
        stage=fit.stage,
        subject=clipped(fit.subject, MAX_SUBJECT),
        iteration=fit.iteration,
        minus2ll=fit.minus2ll,
    )


def fit_from(message: api.FitProgress) -> FitProgress:
    """Return the fit of a proto."""
    return FitProgress(message.stage, message.subject, message.iteration, message.minus2ll)
