"""Reading a plan from TOML, JSON or a dict, with errors that say where and what to try."""

import json
import re
import tomllib
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, get_args

from pydantic import ValidationError

from stook._errors import InputError, suggestion
from stook._options import Options
from stook.analyses.plan import Plan, with_files

MAX_PLAN_BYTES = 1 << 20
_CURLY_QUOTE = re.compile("[“”„‟‘’‚‛«»‹›″＂]")
_STRING_OR_COMMENT = re.compile(r"""(?:"(?:[^"\\]|\\.)*"|'[^']*')(?=\s*(?:[],}=:.#]|$))|#.*""")
PlanLike = Plan | Mapping[str, Any] | str | PathLike[str] | None


def load_plan(plan: PlanLike, traits: Sequence[str] = ()) -> Plan:
    """Return a checked plan, with paths made relative to its file. `traits` replace its own."""
    if isinstance(plan, str | PathLike):
        path = Path(plan)
        text = _read(path)
        loaded = validate_plan(parse_plan(text, path), str(path), text)
        loaded = with_files(loaded, lambda name: str(path.parent / name))
    elif isinstance(plan, Plan):
        loaded = plan
    else:
        loaded = validate_plan({} if plan is None else plan)
    return loaded.model_copy(update={"traits": tuple(traits)}) if traits else loaded


def validate_plan(data: object, origin: str = "The plan", text: str = "") -> Plan:
    """Return `data` as a plan. `text` is its source, if it has one, for line numbers."""
    try:
        return Plan.model_validate(data)
    except InputError as error:
        raise InputError(f"{origin}: {error.message}", error.reason, **error.facts) from None
    except ValidationError as error:
        problem = error.errors()[0]
        keys = [str(key) for key in problem["loc"] if not isinstance(key, int)]
        place = _position(text, keys)
        where = f", line {place['line']}, column {place['column']}" if place else ""
        message = f"{origin}{where}: {_cause(problem, keys)}"
        raise InputError(message, "BAD_PLAN", key=".".join(keys), **place) from None


def _cause(problem: Mapping[str, Any], keys: list[str]) -> str:
    """Put one of pydantic's errors in a plan's own words."""
    path = ".".join(keys)
    if problem["type"] == "extra_forbidden":
        return f"there is no key '{path}'.{_nearest_key(keys)}"
    if problem["type"] == "missing":
        return f"'{'.'.join(keys[:-1])}' needs the key '{keys[-1]}'."
    if problem["type"] == "value_error":
        return f"{path}: {problem['ctx']['error']}"
    wanted = problem["msg"].removeprefix("Input ")
    wanted = wanted.replace("a valid tuple", "a list in [brackets]")
    wanted = re.sub(r"a valid dictionary.*", "a table of keys", wanted)
    return f"'{path or 'it'}' {wanted}, not {str(problem['input'])[:60]!r}."


def _read(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_PLAN_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"The plan {path} cannot be read: {error.strerror}.", "BAD_PLAN", file=path
        ) from None
    if len(data) > MAX_PLAN_BYTES:
        raise InputError(
            f"The plan {path} is larger than the limit of 1 MiB.", "LIMIT_EXCEEDED", file=path
        )
    try:
        return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        message = f"{path}, line {line}: the plan is not in UTF-8. Save it as UTF-8."
        if _CURLY_QUOTE.match(data[error.start : error.start + 1].decode("cp1252", "replace")):
            message += " That line has a curly quotation mark: "
            message += 'around a name, write the straight mark ".'
        raise InputError(message, "BAD_PLAN", file=path, line=line) from None


def parse_plan(text: str, path: Path) -> object:
    is_json = text.lstrip().startswith("{")
    try:
        return json.loads(text) if is_json else tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        _refuse_curly_quotes(text, path, error)
        message = f"The plan {path} is not valid {'JSON' if is_json else 'TOML'}: {error}."
        raise InputError(message, "BAD_PLAN", file=path) from None


def _refuse_curly_quotes(text: str, path: Path, error: Exception) -> None:
    """Name a word processor's quotation mark, if one stands on the line that cannot be parsed."""
    place = re.search(r"line (\d+)", str(error))
    lines = text.split("\n")
    line = min(int(place[1]), len(lines)) if place else len(lines)
    # Within a closed string or a comment such a mark is only text.
    bare = _STRING_OR_COMMENT.sub(lambda quoted: " " * len(quoted[0]), lines[line - 1])
    if mark := _CURLY_QUOTE.search(bare):
        column = mark.start() + 1
        message = (
            f"{path}, line {line}, column {column}: {mark[0]} is a curly quotation mark, as word "
            "processors write them. Replace those around every name in the plan "
            'with the straight mark ".'
        )
        raise InputError(message, "BAD_PLAN", file=path, line=line, column=column) from None


def _tables(annotation: object) -> list[type[Options]]:
    if isinstance(annotation, type) and issubclass(annotation, Options):
        return [annotation]
    return [table for argument in get_args(annotation) for table in _tables(argument)]


def _nearest_key(keys: list[str]) -> str:
    table: type[Options] = Plan
    for key in keys[:-1]:
        if key in table.model_fields:
            table = next(iter(_tables(table.model_fields[key].annotation)), table)
    homes = [
        f"[{name}]"
        for name, field in Plan.model_fields.items()
        if any(keys[-1] in other.model_fields for other in _tables(field.annotation))
    ]
    if keys[-1] in Plan.model_fields:
        return " It belongs at the top of the plan, before the first [table]."
    if homes:
        return f" It belongs under {' or '.join(homes)}."
    return (
        suggestion(keys[-1], table.model_fields)
        or f" The keys there are: {', '.join(table.model_fields)}."
    )


def _position(text: str, keys: list[str]) -> dict[str, int]:
    """Find each key of a path after the one before it, outside comments."""
    text = re.sub(r"(?m)^[ \t]*#.*", lambda comment: " " * len(comment[0]), text)
    start = 0
    for key in keys:
        match = re.compile(rf"(?<![\w-]){re.escape(key)}(?=[\"']?\s*[=.\]:])").search(text, start)
        if match is None:
            return {}
        start = match.start()
    if not keys:
        return {}
    return {"line": text.count("\n", 0, start) + 1, "column": start - text.rfind("\n", 0, start)}
