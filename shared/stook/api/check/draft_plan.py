"""A starting plan for the data that were checked."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from stook._errors import InputError
from stook.analyses.subjects import labels_in
from stook.api.check.draft_traits import trait_tables
from stook.api.check.summary import Checked
from stook.readers.plots import TREATMENT
from stook.readers.sheet import in_toml

_LONGEST_LIST = 90
"""A list with more characters gets a line for each item."""
_USUAL_YEARS = 5


def starting_plan(checked: Checked) -> str:
    """Return a plan that reads the data as the check did, with suitable choices as comments."""
    lines = [*_top_keys(checked), *_reading(checked), *trait_tables(checked), *_analyses(checked)]
    return "\n".join(lines) + "\n"


def write_plan(checked: Checked, path: Path) -> None:
    """Write the starting plan to a new file."""
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(starting_plan(checked))
    except FileExistsError:
        message = f"{path} exists, and is left as it is. Choose another name."
        raise InputError(message, "BAD_USAGE", file=path) from None
    except OSError as error:
        message = f"{path} cannot be written: {error.strerror}."
        raise InputError(message, "BAD_USAGE", file=path) from None


def _top_keys(checked: Checked) -> Iterator[str]:
    plan = checked.plan
    yield "# A starting plan, for `stook run --plan`. Remove a # to switch a choice on."
    yield f"traits = {_toml(checked.plots.traits)}"
    examples = checked.plots.table["genotype"].drop_null()[:1].to_pylist()
    if plan.controls:
        yield f"controls = {_toml(plan.controls)}"
    elif examples:
        yield f"# controls = [{_toml(examples[0])}]  # means are also given in percent of these"
    if plan.by:
        yield f"by = {_toml(plan.by)}"
    if plan.years:
        yield f"years = {_toml(plan.years)}"
    elif plan.last_years:
        yield f"last_years = {plan.last_years}"
    elif _count_years(checked) > _USUAL_YEARS:
        yield f"# last_years = {_USUAL_YEARS}"
    if plan.reference_treatment is not None:
        yield f"reference_treatment = {_toml(plan.reference_treatment)}"
    elif TREATMENT in checked.plots.columns and TREATMENT not in plan.by:
        first = labels_in(checked.plots.table[TREATMENT])[0]
        yield f"# reference_treatment = {_toml(first)}  # responses are measured from it"


def _reading(checked: Checked) -> Iterator[str]:
    yield "\n[columns]"
    for role, header in checked.plots.columns.items():
        yield f"{role} = {_toml(header)}"
    settings = checked.plan.input.model_dump(exclude_defaults=True)
    if settings:
        yield "\n[input]"
    for key, value in settings.items():
        yield f"{key} = {_toml(value)}"


def _analyses(checked: Checked) -> Iterator[str]:
    fields = [layout.field for layouts in checked.layouts.values() for layout in layouts]
    yield "\n[stage1]"
    if any(field is not None and len(field.positions) == 2 for field in fields):
        remark = "try row, column and spatial models in each trial, and keep the best"
        yield f'# select = "aic"  # {remark}'
    yield "# max_cv = 15.0  # exclude a trial whose coefficient of variation is higher"
    first_trial = labels_in(checked.plots.table["trial"])[0]
    yield f"\n# [stage1.trials.{_toml(first_trial)}]"
    yield '# exclude = "hail in June"  # reject a trial, and say why'
    if checked.plan.controls:
        yield "\n# [[rules]]  # what a variety must reach to be listed"
        yield f'# name = "standard"\n# trait = {_toml(checked.plots.traits[0])}'
        yield '# of = "percent_of_controls"\n# at_least = 100.0'
    if max(map(len, checked.layouts.values())) > 2:
        yield "\n# [influence]  # what each trial does to each variety"
        yield "\n# [stability]  # AMMI, GGE and each genotype's stability"
    if _count_years(checked) > 2:
        yield "\n# [trend]  # genetic and other gain over the years"


def _count_years(checked: Checked) -> int:
    table = checked.plots.table
    return len(table["year"].unique()) if "year" in table.column_names else 0


def _toml(value: str | int | Sequence[str]) -> str:
    if isinstance(value, str):
        return in_toml(value)
    if isinstance(value, int):
        return str(value)
    items = [in_toml(item) for item in value]
    line = ", ".join(items)
    if len(line) < _LONGEST_LIST:
        return f"[{line}]"
    return "[\n" + "".join(f"    {item},\n" for item in items) + "]"
