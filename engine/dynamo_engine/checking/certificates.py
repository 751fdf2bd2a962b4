"""The file that holds a proof, and ties it to the build that it is about."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import BadInput
from ..system.files import write_atomically
from ..system.limits import MEGABYTE
from ..toolchain.build import read_limited
from ..toolchain.compilation import Compilation, Recipe
from .result import Request

FILE_NAME = "certificate.json"
FORMAT = "pytest-dynamo certificate"
SCHEMA = 1

_MAX_BYTES = 256 * MEGABYTE
_PATHS = ("source", "assembly", "object", "directory")
_WORD_LISTS = ("flags", "machine_flags")


@dataclass(frozen=True, slots=True)
class Certificate:
    procedure: str
    recipe: Recipe
    hashes: Mapping[str, str]
    unroll: int
    local_alignment: int
    proof: dict[str, Any]
    intact: bool  # the checksum matches


def hashes_of(compilation: Compilation) -> dict[str, str]:
    return {"source_ir": _sha256(compilation.ir.encode()), "object": _sha256(compilation.object)}


def save_certificate(
    compilation: Compilation, procedure: str, request: Request, proof: Mapping[str, Any]
) -> None:
    assert compilation.recipe is not None and request.artifacts is not None
    build = {name: getattr(compilation.recipe, name) for name in Recipe.__dataclass_fields__}
    build["directory"] = compilation.directory
    content = {
        "format": FORMAT,
        "schema": SCHEMA,
        "procedure": procedure,
        "command": compilation.command,
        "build": {name: str(it) if isinstance(it, Path) else it for name, it in build.items()},
        "sha256": hashes_of(compilation),
        "settings": {"unroll": request.unroll, "local_alignment": request.local_alignment},
        "proof": proof,
    }
    content = json.loads(json.dumps(content))  # as a reader will see it
    content["checksum"] = _checksum(content)
    write_atomically(request.artifacts / FILE_NAME, json.dumps(content, indent=1).encode() + b"\n")


def load_certificate(path: Path) -> Certificate:
    path = path / FILE_NAME if path.is_dir() else path
    try:
        content = json.loads(read_limited(path, _MAX_BYTES, "the certificate"))
    except (ValueError, RecursionError) as error:
        raise BadInput(f"{path} is not a certificate: {error}") from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise BadInput(f"{path} is not a certificate")
    if content.get("schema") != SCHEMA:
        raise BadInput(f"{path} has schema {content.get('schema')!r}; this version reads {SCHEMA}")
    match content:
        case {
            "procedure": str(procedure),
            "build": dict(build),
            "sha256": dict(hashes),
            "settings": {"unroll": int(unroll), "local_alignment": int(alignment)},
            "proof": dict(proof),
        } if recipe := _recipe(build):
            intact = content.pop("checksum", None) == _checksum(content)
            return Certificate(procedure, recipe, hashes, unroll, alignment, proof, intact)
    raise BadInput(f"the certificate {path} is damaged: a field is missing or has the wrong type")


def _recipe(build: dict[str, Any]) -> Recipe | None:
    if build.keys() != Recipe.__dataclass_fields__.keys() or not build["source"]:
        return None
    if not all(isinstance(build[name], list) for name in _WORD_LISTS):
        return None
    texts = [build["compiler"], build["opt"], build["target"], *build["flags"]]
    texts += [*build["machine_flags"], *(build[name] or "" for name in _PATHS)]
    if not all(isinstance(text, str) and "\0" not in text for text in texts):
        return None
    values: dict[str, Any] = {name: Path(build[name]) if build[name] else None for name in _PATHS}
    values |= {name: tuple(build[name]) for name in _WORD_LISTS}
    return Recipe(**build | values)


def _checksum(content: Mapping[str, Any]) -> str:
    """Finds edits early. It is no signature: trust comes from checking the proof again."""
    return _sha256(json.dumps(content, sort_keys=True).encode())


def _sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
