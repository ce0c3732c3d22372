"""From files to the plots table."""

import hashlib
import io
import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from stook._errors import InputError, suggestion
from stook.readers.plots import FILE, LABEL_ROLES, LINE, ROLES, InputFile, Plots, Request

_NAMES = {
    "genotype": "genotype gen geno variety varietyid cultivar entry line hybrid clone id name",
    "trial": "trial env environment experiment",
    "site": "site loc location",
    "year": "year yr",
    "zone": "zone region",
    "rep": "rep replicate",
    "block": "block blk alpha",
    "column": "column col",
    "entry_type": "entrytype check control",
}
_MISSING = ["", "NA", "N/A", "NaN", ".", "*", "-"]


def read_plots(sources: Sequence[InputFile | pa.Table], request: Request) -> Plots:
    """Return the plots of clean comma- or tab-separated files, or of Arrow tables."""
    parts, hashes = [], {}
    for source in sources:
        if isinstance(source, InputFile):
            name, data = source.name, source.path.read_bytes()
            hashes[name] = hashlib.sha256(data).hexdigest()
            header = data.split(b"\n", 1)[0].decode().strip()
            separator = "\t" if "\t" in header else ","
            types = dict.fromkeys(header.split(separator), pa.string())
            convert = csv.ConvertOptions(column_types=types, null_values=_MISSING, strings_can_be_null=True)
            part = csv.read_csv(io.BytesIO(data), None, csv.ParseOptions(delimiter=separator), convert)
        else:
            name, part = "The table", source.cast(pa.schema([(n, pa.string()) for n in source.column_names]))
        part = part.append_column(FILE, pa.repeat(name, len(part)))
        parts.append(part.append_column(LINE, pa.array(np.arange(len(part)) + 2)))
    raw = pa.concat_tables(parts, promote_options="default")
    keys = {re.sub(r"[ _.-]", "", header.lower()): header for header in raw.column_names[:-2]}
    columns = request.columns.model_dump(exclude_none=True)
    for role in ROLES:
        found = [keys[key] for key in _NAMES.get(role, role).split() if key in keys]
        if found and found[0] not in columns.values():
            columns.setdefault(role, found[0])
    for name in (*columns.values(), *(request.traits or ()), *request.used):
        if name not in raw.column_names and name not in columns and name != "trial":
            raise InputError(f"There is no column '{name}'.{suggestion(name, keys.values())}", "NO_SUCH_COLUMN")
    out = {role: raw[columns[role]] for role in LABEL_ROLES if role in columns}
    if "trial" not in out:
        places = [out[role] for role in ("site", "year") if role in out] or [pa.repeat("1", len(raw))]
        out["trial"] = pc.binary_join_element_wise(*places, " ")
    if "entry_type" in columns:
        kind = pc.utf8_lower(raw[columns["entry_type"]]).fill_null("")
        other = pc.if_else(pc.equal(kind, "filler"), "filler", "test")
        out["entry_type"] = pc.if_else(pc.is_in(kind, pa.array(["check", "control", "c", "yes"])), "control", other)
    if "exclude" in columns:
        out["exclude"] = pc.is_in(pc.utf8_lower(raw[columns["exclude"]]), pa.array(["yes", "true", "1", "x"]))
    if "se" in columns:
        out["se"] = raw[columns["se"]].cast(pa.float64())
    free = [header for header in keys.values() if header not in columns.values()]
    traits = []
    for name in request.traits or [header for header in free if header not in request.used]:
        try:
            out[name] = raw[name].cast(pa.float64())
            traits.append(name)
        except pa.ArrowInvalid as error:
            if request.traits:
                raise InputError(f"Column '{name}': {error}", "NOT_A_NUMBER") from None
    out |= {name: raw[name] for name in request.used if name in free and name not in out}
    return Plots(pa.table({**out, FILE: raw[FILE], LINE: raw[LINE]}), tuple(traits), columns, (), hashes)
