"""Telling, from all the values in a file, how its dosages are coded."""

from collections.abc import Sequence

import numpy as np

from stook._errors import InputError
from stook.genomics.dosages import Dosages
from stook.genomics.options import MAX_PLOIDY
from stook.readers.markers.cells import Cells
from stook.readers.markers.chunks import Coding
from stook.readers.markers.source import Source

_NO_CALLS = (-9, -99, -999, -9999)
_ROUNDING = 0.011
"""How far past its range an imputed dosage may have been rounded."""
_FOR_MISSING = "Write NA for a missing call."


class Range:
    """The least and the greatest value so far, and where each stands."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._low, self._high = 0.0, 0.0
        self._whole: set[int] = set()
        self._errors: dict[str, InputError] = {}

    def seen(self, cells: Cells, meanings: Sequence[float]) -> Dosages:
        """Take in the value of each spelling, and return them with the usual codes for no call as NaN."""
        values = np.array(meanings)
        if (codes := np.isin(values, _NO_CALLS)).any():
            self._source.note("missing_code", f"{values[codes][0]:g} is taken as a missing call.")
            values[codes] = np.nan
        filled = np.nan_to_num(values)
        low, high = int(filled.argmin()), int(filled.argmax())
        if filled[low] < -1 - _ROUNDING or filled[high] > MAX_PLOIDY:
            raise cells.error(high if filled[high] > MAX_PLOIDY else low, f"is not a dosage. {_FOR_MISSING}")
        if filled[low] < self._low:
            self._low, self._errors["low"] = filled[low], cells.error(low, "")
        if filled[high] > self._high:
            self._high, self._errors["high"] = filled[high], cells.error(high, "")
        self._whole.update(np.unique(filled.round()).astype(int).tolist())
        return values.astype(np.float32)

    @property
    def is_empty(self) -> bool:
        return not self._whole

    def coding(self, planned: int | None, *, centred: bool = True) -> Coding:
        """Return the one coding that fits the values and the plan. −1/0/1 is possible only if `centred`."""
        note, top = self._source.note, int(np.ceil(self._high - _ROUNDING))
        if self._low < -_ROUNDING:
            if not centred or top > 1 or planned not in (None, 2):
                raise self._refusal("low", f"is negative, but the calls are not a diploid's −1/0/1. {_FOR_MISSING}")
            note("coding", "the calls are read as −1/0/1, for dosages of 0, 1 and 2.")
            return Coding(2, shift=1)
        if planned is not None:
            if top > planned:
                raise self._refusal("high", f"is more than the ploidy, {planned}. {_FOR_MISSING}")
            if 2 * top <= planned:
                note("coding", f"the ploidy is {planned}, but no dosage is above {top}.", warn=True)
            return Coding(planned)
        if top > 2 and (top % 2 or not self._whole.issuperset(range(top))):
            raise self._refusal("high", f"is not a diploid's dosage. Give [markers] ploidy. {_FOR_MISSING}")
        if top != 2:
            text = f"no dosage is above {top}, so that is taken as the ploidy. Give [markers] ploidy to be sure."
            note("ploidy_assumed", text, warn=True)
        return Coding(max(top, 1))

    def _refusal(self, end: str, cause: str) -> InputError:
        place = self._errors[end]
        return InputError(place.message + cause, place.reason, **place.facts)
