"""A bounded store of JSON values that concurrent runs share."""

import json
import os
import zlib
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from .files import digest, write_atomically
from .limits import MEGABYTE

FOLDER_VARIABLE = "DYNAMO_CACHE_DIR"

# Each of these subfolders is trimmed on its own, so that a write never scans the whole cache.
_SHARDS = 256
_BLOCK_BYTES = 4096


@dataclass(frozen=True, slots=True)
class Cache:
    """Keys come from `Cache.key`. A cache that cannot be read or written is merely empty."""

    folder: Path
    max_bytes: int = 512 * MEGABYTE

    @staticmethod
    def key(*parts: object) -> str:
        return digest(engine_version(), *parts)

    def get(self, key: str) -> Any:
        path = self._path(key)
        try:
            # zlib's checksum finds damage; the key finds an entry under the wrong name.
            stored_key, value = json.loads(zlib.decompress(path.read_bytes()))
        except (OSError, zlib.error, ValueError, TypeError):
            return None
        with suppress(OSError):
            os.utime(path)
        return value if stored_key == key else None

    def put(self, key: str, value: object) -> None:
        path = self._path(key)
        with suppress(OSError):
            write_atomically(path, zlib.compress(json.dumps([key, value]).encode(), 1))
            self._trim(path.parent)

    def _path(self, key: str) -> Path:
        return self.folder / "v1" / key[:2] / key[2:]

    def _trim(self, shard: Path) -> None:
        """Keep the most recently used entries that fit. Drafts of killed runs age out too."""
        entries = []
        for entry in os.scandir(shard):
            with suppress(FileNotFoundError):
                status = entry.stat()
                entries.append((status.st_mtime_ns, status.st_size, entry.path))
        room = self.max_bytes // _SHARDS
        for _, size, path in sorted(entries, reverse=True):
            size = -(-size // _BLOCK_BYTES) * _BLOCK_BYTES
            if size <= room:
                room -= size
            else:
                Path(path).unlink(missing_ok=True)


def default_cache() -> Cache:
    if folder := os.environ.get(FOLDER_VARIABLE):
        return Cache(Path(folder).absolute())
    import platformdirs

    return Cache(platformdirs.user_cache_path("pytest-dynamo"))


@cache
def engine_version() -> str:
    """A hash of the engine's own code, so that no edit to it can leave a stale verdict."""
    return digest(*(path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py"))))
