"""The file that records each item's verdict, so that a lost proof fails the run."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path

from dynamo_engine.checking.result import VERDICTS
from dynamo_engine.errors import BadInput
from dynamo_engine.system.files import locked, write_atomically

SCHEMA = 1


def read_baseline(path: Path, may_be_missing: bool = False) -> dict[str, str]:
    """The verdict of each item, by its id."""
    try:
        content = json.loads(path.read_bytes())
    except FileNotFoundError:
        if may_be_missing:
            return {}
        raise BadInput(f"there is no baseline {path}; --dynamo-update-baseline makes it") from None
    except OSError as error:
        raise BadInput(f"cannot read the baseline {path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise BadInput(f"the baseline {path} is not valid JSON: {error}") from None
    match content:
        case {"schema": schema} if schema != SCHEMA:
            raise BadInput(
                f"the baseline {path} has schema {schema!r}; this version reads {SCHEMA}"
            )
        case {"schema": _, "verdicts": dict(verdicts)}:
            for item, verdict in verdicts.items():
                if verdict not in VERDICTS:
                    raise BadInput(
                        f"the baseline {path} has the unknown verdict {verdict!r} for {item}"
                    )
            return verdicts
    raise BadInput(f'{path} is not a baseline: it needs "schema" and "verdicts"')


def update_baseline(
    path: Path, verdicts: Mapping[str, str], is_gone: Callable[[str], bool]
) -> None:
    """Record `verdicts`. Items that this run left out stay, unless they no longer exist."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with locked(path.parent):  # shards of one suite may finish at the same time
            old = read_baseline(path, may_be_missing=True)
            merged = {item: it for item, it in old.items() if not is_gone(item)} | dict(verdicts)
            content = {"schema": SCHEMA, "verdicts": dict(sorted(merged.items()))}
            text = json.dumps(content, indent=1, ensure_ascii=False) + "\n"
            write_atomically(path, text.encode("utf-8", "backslashreplace"), durable=True)
    except OSError as error:
        raise BadInput(f"cannot write the baseline {path}: {error.strerror}") from None


def split_id(item: str) -> tuple[str, str, str]:
    """The file, the procedure and the build's label."""
    file, _, name = item.rpartition("::")
    procedure, _, label = name.partition("[")
    return file, procedure, label.removesuffix("]")
