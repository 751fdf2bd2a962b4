"""The report as one self-contained page.

The results are embedded as JSON, and a script builds the view of each when it is opened. That keeps
a page of thousands of procedures small, and since the script only ever sets text, nothing from a
user's file is read as markup.
"""

import base64
import hashlib
import json
import re
from collections.abc import Mapping, Sequence
from importlib.resources import files
from typing import Any

from dynamo_engine.checking.result import VERDICTS

from ..report import Row
from .layout import lay_out


def render_page(rows: Sequence[Row]) -> str:
    sources = {row.result.file: row.source for row in rows if row.source is not None}
    data = {
        "verdicts": VERDICTS,
        "rows": [_row(row) for row in rows],
        "sources": [[file, re.split(r"\r\n?|\n", text)] for file, text in sources.items()],
    }
    script = _resource("page.js")
    parts = {
        "style": _resource("page.css"),
        "script": script,
        "script-hash": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        "data": json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),
    }
    return re.sub(r"\{\{([-a-z]+)\}\}", lambda match: parts[match[1]], _resource("page.html"))


def _row(row: Row) -> Mapping[str, Any]:
    result = row.result
    drawing = lay_out(result.proof) if result.proof else None
    return {**result.to_json(), "id": row.id, "expected": row.expected, "drawing": drawing}


def _resource(name: str) -> str:
    return files(__name__).joinpath(name).read_text("utf-8")
