"""The limit on the memory that one model may take."""

import os

from stook._errors import InputError

DEFAULT_GIB = 12.0


def model_gib() -> float:
    """Return the limit in GiB: `STOOK_MODEL_GIB`, or the default."""
    text = os.environ.get("STOOK_MODEL_GIB")
    try:
        limit = float(text) if text else DEFAULT_GIB
    except ValueError:
        limit = 0.0
    if not 0 < limit < 1e6:
        raise InputError(f"STOOK_MODEL_GIB must be a positive number, not '{text}'.", "BAD_USAGE")
    return limit
