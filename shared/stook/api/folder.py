"""The results folder: writing it without harming what is there, and reading it back."""

import hashlib
import json
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from stook._errors import InputError, StookError
from stook.analyses.registry import RESULTS_FORMAT, TABLES
from stook.pipeline.mapped import release_pages

MANIFEST = "manifest.json"
FOR_PEOPLE = ("report.html", "results.xlsx")

# A spreadsheet runs a cell that starts like this as a formula, unless an apostrophe stands before
# it. A label's own apostrophes are counted in, so that the added one can be taken off again.
_FORMULA = r"'*[=+\-@\t\r]"
_ROWS_IN_A_BATCH = 1000
"""Of an Arrow file. Each batch is copied, so that the bytes do not depend on the table's chunks."""
_SIGNED_NUMBER = r"^[+-][0-9]*\.?[0-9]*$"


def check_folder(folder: Path) -> dict[str, str]:
    """Refuse a folder in which results would replace another's files.

    Return the SHA-256 of each file that Stook wrote there earlier.
    """
    if folder.exists() and not folder.is_dir():
        message = f"{folder} is a file; the results need a folder."
        raise InputError(message, "BAD_OUT", folder=folder)
    names = [*(table.file_name for table in TABLES.values()), *FOR_PEOPLE]
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        written = {name: manifest["files"][name] for name in names if name in manifest["files"]}
        written[MANIFEST] = manifest["stook_version"]
    except (OSError, ValueError, KeyError, TypeError):
        written = {}
    for name in [*names, MANIFEST]:
        if name not in written and (folder / name).exists():
            message = (
                f"{folder / name} was not written by Stook, and results could replace it. "
                "Choose another folder."
            )
            raise InputError(message, "BAD_OUT", folder=folder)
    written.pop(MANIFEST, None)
    return written


def write_folder(
    folder: Path,
    tables: Mapping[str, pa.Table],
    files: Mapping[str, bytes],
    manifest: Mapping[str, Any],
) -> None:
    """Write everything beside the earlier results first, so that a failure leaves those whole."""
    earlier = check_folder(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".stook-", dir=folder) as scratch:
            fresh = Path(scratch)
            hashes = _write_files(fresh, tables, files)
            stale = [name for name in earlier if name not in hashes and (folder / name).exists()]
            for name in stale:
                _require_unchanged(folder / name, earlier[name])
            text = json.dumps({**manifest, "files": hashes}, indent=2, ensure_ascii=False)
            (fresh / MANIFEST).write_text(text + "\n", encoding="utf-8")
            for name in [*hashes, MANIFEST]:
                (fresh / name).replace(folder / name)
        for name in stale:
            (folder / name).unlink()
    except OSError as error:
        message = f"The results cannot be written to {folder}: {error.strerror or error}."
        raise StookError(message, "WRITE_FAILED", folder=folder) from None


def _write_files(
    folder: Path, tables: Mapping[str, pa.Table], files: Mapping[str, bytes]
) -> dict[str, str]:
    """Fill an empty folder, and return the SHA-256 of each file."""
    for name, table in tables.items():
        if name in TABLES and (len(table) or TABLES[name].always_written):
            _write_table(table, folder / TABLES[name].file_name)
    for name in files.keys() & FOR_PEOPLE:
        (folder / name).write_bytes(files[name])
    return {path.name: _sha256(path) for path in sorted(folder.iterdir())}


def _require_unchanged(path: Path, sha256: str) -> None:
    if _sha256(path) != sha256:
        message = f"{path} is from an earlier run, and has been changed. Move it, and run again."
        raise InputError(message, "BAD_OUT", folder=path.parent)


def read_folder(folder: Path) -> tuple[dict[str, pa.Table], dict[str, bytes], dict[str, Any]]:
    """Return the tables, the files for people and the manifest in a results folder."""
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        if manifest["format_version"] > RESULTS_FORMAT:
            message = (
                f"The results in {folder} were written by a later Stook. Upgrade to read them."
            )
            raise InputError(message, "NEWER_FORMAT", folder=folder)
        listed = manifest.pop("files")
        labels = dict.fromkeys(["trait", *manifest["plan"]["by"]], pa.string())
        tables = {}
        for name, declared in TABLES.items():
            # A `by` column keeps its place and its type where it has taken over a column's name.
            types = labels | dict(declared.columns) | labels
            if declared.file_name in listed:
                tables[name] = _read_table(folder / declared.file_name, types)
            else:
                tables[name] = pa.schema(types).empty_table()
        files = {name: (folder / name).read_bytes() for name in FOR_PEOPLE if name in listed}
    except (OSError, ValueError, KeyError, TypeError) as error:
        message = f"{folder} does not hold Stook's results: {error}."
        raise InputError(message, "BAD_RESULTS", folder=folder) from None
    return tables, files, manifest


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def write_arrow(table: pa.Table, file: IO[bytes]) -> None:
    """Write one of the Arrow files. pyarrow and R's arrow undo its LZ4 compression unasked."""
    options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
    with pa.ipc.new_file(file, table.schema, options=options) as writer:
        for start in range(0, len(table), _ROWS_IN_A_BATCH):
            writer.write_table(table.slice(start, _ROWS_IN_A_BATCH).combine_chunks())
            release_pages()


def _write_table(table: pa.Table, path: Path) -> None:
    if path.suffix == ".arrow":
        with path.open("wb") as file:
            write_arrow(table, file)
        return
    columns = [
        _guarded(column) if column.type == pa.string() else column for column in table.columns
    ]
    csv.write_csv(
        pa.table(columns, names=_guarded(pa.array(table.column_names)).to_pylist()), str(path)
    )


def _guarded(text: pa.ChunkedArray) -> pa.ChunkedArray:
    if not pc.any(pc.match_substring_regex(pc.unique(text), f"^{_FORMULA}")).as_py():
        return text
    marked = pc.replace_substring_regex(text, f"^({_FORMULA})", r"'\1", max_replacements=1)
    return pc.if_else(pc.match_substring_regex(text, _SIGNED_NUMBER), text, marked)


def _unguarded(text: pa.ChunkedArray) -> pa.ChunkedArray:
    return pc.replace_substring_regex(text, f"^'({_FORMULA})", r"\1", max_replacements=1)


def _read_table(path: Path, types: dict[str, pa.DataType]) -> pa.Table:
    if path.suffix == ".arrow":
        return pa.ipc.open_file(path.read_bytes()).read_all()
    guarded_types = dict(
        zip(_guarded(pa.array(list(types))).to_pylist(), types.values(), strict=True)
    )
    convert = csv.ConvertOptions(
        column_types=guarded_types,
        null_values=[""],
        strings_can_be_null=True,
        quoted_strings_can_be_null=False,
    )
    table = csv.read_csv(
        str(path), parse_options=csv.ParseOptions(newlines_in_values=True), convert_options=convert
    )
    columns = [
        _unguarded(column) if column.type == pa.string() else column for column in table.columns
    ]
    return pa.table(columns, names=_unguarded(pa.array(table.column_names)).to_pylist())
