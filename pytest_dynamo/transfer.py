"""What travels with a test report, from the process that checks to the one that reports."""

import base64
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from dynamo_engine.checking.checker import empty_folder
from dynamo_engine.checking.result import Result
from dynamo_engine.errors import BadInput

Files = Mapping[str, tuple[bool, str]]  # by relative path: is it executable, and its base64


@dataclass(frozen=True, slots=True)
class Parcel:
    result: Result
    expected: bool = False
    source: str | None = None  # the text of the file, the first time that the page needs it
    siblings: list[str] | None = None  # all the procedures of this build, the first time
    files: Files = field(default_factory=dict)

    def pack(self) -> str:
        """ASCII text, because xdist cannot send the strings that undecodable bytes become."""
        return json.dumps(
            [self.result.to_json(), self.expected, self.source, self.siblings, self.files]
        )

    @classmethod
    def unpack(cls, text: str) -> "Parcel":
        result, *others = json.loads(text)
        return cls(Result.from_json(result), *others)


def gather_files(folder: Path) -> Files:
    return {
        str(path.relative_to(folder)): (
            bool(path.stat().st_mode & 0o100),
            base64.b64encode(path.read_bytes()).decode(),
        )
        for path in sorted(folder.rglob("*"))
        if path.is_file()
    }


def restore_files(folder: Path, files: Files) -> None:
    """Make `folder` hold these files and no others."""
    empty_folder(folder)
    try:
        for name, (executable, content) in files.items():
            if Path(name).is_absolute() or ".." in Path(name).parts:
                raise BadInput(f"the artifact {name!r} lies outside its folder")
            path = folder / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(base64.b64decode(content))
            if executable:
                path.chmod(path.stat().st_mode | 0o111)
        if not files:
            folder.rmdir()
    except OSError as error:
        raise BadInput(f"cannot write artifacts to {folder}: {error.strerror}") from None
