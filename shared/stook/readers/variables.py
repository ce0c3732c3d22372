"""The columns without a role, matched across the sheets, and the names that a plan may use."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from stook._errors import InputError
from stook.readers.breedbase import without_ontology_id
from stook.readers.names import folded
from stook.readers.part import Part
from stook.readers.plots import ROLES, TREATMENT
from stook.readers.sheet import quoted


@dataclass(frozen=True)
class Variable:
    """A column without a role, across the sheets."""

    name: str
    """In the results: the header without its ontology id. Never a role's name or a private one."""
    headers: dict[int, str]
    """Its header in each part that has it, by the index of the part."""

    @property
    def header(self) -> str:
        """Its header in the first part that has it, by which messages call it."""
        return next(iter(self.headers.values()))

    def aliases(self) -> list[str]:
        """Return the names that it answers to: for `starch|CO_334:0000071` also either half."""
        aliases = [self.name, *self.headers.values()]
        for header in self.headers.values():
            if "|" in header:
                aliases += [half.strip() for half in header.rsplit("|", 1)]
        return list(dict.fromkeys(aliases))

    def is_declared_trait(self, parts: Sequence[Part]) -> bool:
        """Return whether some file's own description calls the column a trait."""
        return any(
            parts[index].sheet.declares_trait(header) for index, header in self.headers.items()
        )


def find_variables(parts: Sequence[Part]) -> list[Variable]:
    """Return the columns without a role. Across sheets, headers that fold alike are one."""
    matched = _matched_headers(parts)
    first_headers = [next(iter(headers.values())) for headers in matched]
    has_treatment = any(TREATMENT in part.roles.headers for part in parts)
    names = _result_names(first_headers, taken=[TREATMENT] if has_treatment else [])
    return [Variable(name, headers) for name, headers in zip(names, matched, strict=True)]


def _matched_headers(parts: Sequence[Part]) -> list[dict[int, str]]:
    """Return for each variable its header in each part."""
    matched: dict[str, dict[int, str]] = {}
    for index, part in enumerate(parts):
        for header in part.free():
            key = folded(header)
            if not key or index in matched.get(key, {}):
                # It can only match as it is written. No folded header starts with a space.
                key = f" {header}"
            matched.setdefault(key, {})[index] = header
    return list(matched.values())


def _result_names(headers: Sequence[str], taken: Sequence[str]) -> list[str]:
    """Return a distinct name for each header, with `trait ` before one that is not free."""
    short_names = [without_ontology_id(header) for header in headers]
    names: list[str] = []
    for header, short_name in zip(headers, short_names, strict=True):
        name = header if short_names.count(short_name) > 1 else short_name
        while is_reserved(name) or name in (*taken, *names) or (name != header and name in headers):
            name = f"trait {name}"
        names.append(name)
    return names


def is_reserved(name: str) -> bool:
    """Return whether the plots table always keeps a name for its own columns."""
    return (name in ROLES and name != TREATMENT) or name.startswith("_")


def lookup(name: str, variables: Sequence[Variable]) -> Variable | None:
    """Return the variable that a plan's name means, trying the strictest match first."""
    tests: list[Callable[[Variable], bool]] = [
        lambda variable: variable.name == name,
        lambda variable: name in variable.aliases(),
        lambda variable: folded(name) in map(folded, variable.aliases()),
    ]
    for is_match in tests:
        matches = [variable for variable in variables if is_match(variable)]
        if len(matches) > 1:
            meanings = quoted(variable.name for variable in matches)
            message = f"'{name}' could mean {meanings}. Give the whole name."
            raise InputError(message, "AMBIGUOUS_COLUMN", column=name)
        if matches:
            return matches[0]
    return None
