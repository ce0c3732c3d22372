"""report.html: one file that holds its data, its scripts and the plotting library."""

import base64
import dataclasses
import hashlib
import html
import json
from collections.abc import Mapping
from importlib import resources
from importlib.util import find_spec
from pathlib import Path
from string import Template
from typing import Any

import numpy as np
import pyarrow as pa

_SCRIPTS = (
    "data",
    "elements",
    "table",
    "charts",
    "blocks",
    "compare",
    "field",
    "trials",
    "season",
    "main",
)
_MOST_PLAIN_LABELS = 200
"""A longer column of labels is smaller as a dictionary and codes."""


def page(title: str, document: Mapping[str, Any]) -> bytes:
    """Return the page that shows `document`.

    Its content security policy lets only our program and plotly.js run, and nothing be fetched.
    """
    program = "\n".join(['"use strict";', *(_asset(f"{name}.js") for name in _SCRIPTS)])
    library = _plotly()
    data = json.dumps(
        document, default=_encoded, ensure_ascii=False, allow_nan=False, separators=(",", ":")
    )
    source = Template(_asset("page.html")).substitute(
        title=html.escape(title),
        hashes=f"{_policy_hash(program)} {_policy_hash(library)}",
        style=_asset("screen.css") + _asset("print.css"),
        # Without "<", no label can end the script element or open a comment in it.
        data=data.replace("<", "\\u003c"),
        program=program,
        library=library,
    )
    return source.encode(errors="replace")


def _asset(name: str) -> str:
    return (resources.files("stook.report") / "assets" / name).read_text(encoding="utf-8")


def _plotly() -> str:
    """Read plotly.js from the plotly package, whose import takes longer than a small analysis."""
    spec = find_spec("plotly")
    assert spec is not None and spec.origin is not None
    return (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_text(encoding="utf-8")


def _policy_hash(script: str) -> str:
    """Return how a content security policy names a script."""
    digest = hashlib.sha256(script.encode()).digest()
    return f"'sha256-{_base64(digest)}'"


def _base64(content: bytes) -> str:
    return base64.b64encode(content).decode()


def _encoded(value: Any) -> dict[str, Any]:
    """Return an array, an Arrow column or a dataclass in the form that data.js reads."""
    if isinstance(value, np.ndarray):
        little_endian = np.ascontiguousarray(value, value.dtype.newbyteorder("<"))
        return {"dtype": value.dtype.name, "bytes": _base64(little_endian.tobytes())}
    if isinstance(value, pa.ChunkedArray):
        coded = value.combine_chunks().dictionary_encode(null_encoding="encode")
        codes = coded.indices.to_numpy().astype(np.min_scalar_type(len(coded.dictionary)))
        return {"dictionary": coded.dictionary.to_pylist(), "codes": codes}
    fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    labels = fields.get("values")
    if isinstance(labels, list) and len(labels) > _MOST_PLAIN_LABELS:
        fields["values"] = pa.chunked_array([labels], pa.string())
    return fields
