"""The `[trait.NAME]` tables of a starting plan.

What the plan already says is kept. What a trait's name and values only suggest is a comment.
"""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from stook._arrays import Floats
from stook.analyses.plan import description
from stook.api.check.summary import Checked
from stook.readers.names import plain
from stook.readers.sheet import in_toml

_HARMS = re.compile(
    r"lodg|lager|verse|rust|rost|rouille|mildew|mehltau|oidium|septor|fusar|blight|blotch|scab"
    r"|disease|sever|inciden|damage|shatter|sprout|brackl|screenings"
)
_MOISTURE = re.compile(r"moist|feucht|humid")
_HARVEST = re.compile(r"yield|ertrag|rendement|plotweight|gewicht")
_UNIT_IN_HEADER = re.compile(r"[(\[]([^()\[\]]{1,20})[)\]]\s*$")
_HIGHEST_SCORE = 9


def trait_tables(checked: Checked) -> Iterator[str]:
    """Yield a table for each trait, and for each formula that one of them uses."""
    plots = checked.plots
    for trait in dict.fromkeys([*plots.traits, *checked.plan.trait]):
        yield f"\n[trait.{in_toml(trait)}]"
        given = description(checked.plan, trait).model_dump(exclude_unset=True, exclude_none=True)
        for key, value in given.items():
            yield f"{key} = {_value(value)}"
        if trait in plots.traits:
            values = plots.table[trait].drop_null().to_numpy()
            suggested = _suggestions(trait, values, plots.traits)
            yield from (f"# {key} = {line}" for key, line in suggested.items() if key not in given)


def _suggestions(trait: str, values: Floats, traits: tuple[str, ...]) -> dict[str, str]:
    """Return the rest of each key's line."""
    name = plain(trait)
    lines = {}
    moisture = next((other for other in traits if _MOISTURE.search(plain(other))), None)
    if moisture is not None and _HARVEST.search(name) and "`" not in trait + moisture:
        formula = f"`{trait}` * (100 - `{moisture}`) / 86"
        lines["formula"] = f"{in_toml(formula)}  # corrected to 14% moisture"

    unit = _UNIT_IN_HEADER.search(trait)
    lines["unit"] = in_toml(unit[1] if unit else "")
    is_harm = _HARMS.search(name) is not None
    lines["better"] = '"low"' if is_harm else '"high"  # or "low", or "neither"'
    if not len(values) or values.min() < 0:
        return lines

    is_score = values.max() <= _HIGHEST_SCORE and np.array_equal(values, values.round())
    if is_score:
        lines["range"] = f"[{0 if values.min() == 0 else 1}, {_HIGHEST_SCORE}]"
        if is_harm:
            lines["stage1"] = "{ min_mean = 2.0 }  # leave out the trials that lack it"
    elif is_harm and values.max() <= 100:
        lines["range"] = "[0, 100]"
        lines["stage1"] = '{ transform = "angular", min_mean = 5.0 }  # for percentages'
    return lines


def _value(value: Any) -> str:
    """Return a plan's value as TOML writes it on one line."""
    if isinstance(value, str):
        return in_toml(value)
    if isinstance(value, Mapping):
        pairs = ", ".join(f"{in_toml(key)} = {_value(item)}" for key, item in value.items())
        return f"{{ {pairs} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    return repr(value)
