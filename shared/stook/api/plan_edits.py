"""Changing a plan one key at a time, and writing it as text again."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import tomli_w

from stook._errors import InputError
from stook.analyses.plan import Plan
from stook.api.plan_file import validate_plan


@dataclass(frozen=True)
class Edit:
    """A change to the key at `path`. "add" and "remove" are for one item of a list."""

    action: Literal["set", "unset", "add", "remove"]
    path: tuple[str, ...]
    value: Any = None


def plan_keys(plan: Plan) -> dict[str, Any]:
    """Return the keys that a plan sets, as the tables, lists and scalars of its file."""
    return plan.model_dump(mode="json", exclude_unset=True)


def plan_text(plan: Plan) -> str:
    """Return the text of a file that holds this plan."""
    keys = plan_keys(plan)
    try:
        return tomli_w.dumps(keys)
    except TypeError:
        # The plan sets a key to null, which only JSON can say.
        return json.dumps(keys, indent=2, ensure_ascii=False) + "\n"


def edited(plan: Plan, edits: Sequence[Edit]) -> Plan:
    """Return the checked plan that results from the edits, made in order."""
    keys = plan_keys(plan)
    for edit in edits:
        _apply(edit, keys)
    return validate_plan(keys)


def _apply(edit: Edit, keys: dict[str, Any]) -> None:
    if not edit.path:
        raise InputError("An edit names no key of the plan.", "BAD_PLAN")
    *table_names, key = edit.path
    table = keys
    for name in table_names:
        if table.get(name) is None:
            if edit.action in ("unset", "remove"):
                return
            table[name] = {}
        table = table[name]
        if not isinstance(table, dict):
            raise InputError(f"The plan's '{name}' is not a table.", "BAD_PLAN", key=name)
    if edit.action == "set":
        table[key] = edit.value
    elif edit.action == "unset":
        table.pop(key, None)
    else:
        _change_list(edit, table, key)


def _change_list(edit: Edit, table: dict[str, Any], key: str) -> None:
    """Add or remove an item. A list that loses its last item goes too."""
    items = table.get(key) or []
    if not isinstance(items, list):
        raise InputError(f"The plan's '{key}' is not a list.", "BAD_PLAN", key=key)
    if edit.action == "add" and edit.value not in items:
        table[key] = [*items, edit.value]
    elif edit.action == "remove" and edit.value in items:
        table[key] = [item for item in items if item != edit.value]
        if not table[key]:
            del table[key]
