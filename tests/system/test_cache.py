import os
import random
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from dynamo_engine.system.cache import Cache
from dynamo_engine.system.files import write_atomically


def entries(cache):
    return [path for path in cache.folder.rglob("*") if path.is_file()]


def test_a_damaged_entry_is_never_read_as_another_value(tmp_path):
    cache, key, value = Cache(tmp_path), Cache.key("a"), {"verdict": "refuted", "n": [1, 2, 3]}
    cache.put(key, value)
    assert cache.get(key) == value
    (entry,) = entries(cache)
    whole = entry.read_bytes()
    for position in range(len(whole)):
        entry.write_bytes(whole[:position])
        assert cache.get(key) is None
        entry.write_bytes(whole[:position] + bytes([whole[position] ^ 4]) + whole[position + 1 :])
        assert cache.get(key) in (None, value)


def test_an_entry_under_the_wrong_name_is_ignored(tmp_path):
    cache = Cache(tmp_path)
    cache.put("aa1", "proved")
    (entry,) = entries(cache)
    entry.rename(entry.with_name("2"))
    assert cache.get("aa2") is None


def test_the_least_recently_used_entries_go_when_the_cache_is_full(tmp_path):
    cache = Cache(tmp_path, max_bytes=256 * 3 * 4096)
    for age, key in enumerate(["aa1", "aa2", "aa3"]):
        cache.put(key, key)
        os.utime(tmp_path / "v1" / "aa" / key[2:], (age, age))
    cache.get("aa1")
    cache.put("aa4", "aa4")
    cache.put("aa5", random.Random(0).randbytes(20_000).hex())
    assert sorted(path.name for path in entries(cache)) == ["1", "3", "4"]


def test_readers_see_whole_values_while_others_write(tmp_path):
    cache = Cache(tmp_path)
    values = [[n] * 5000 for n in range(4)]
    cache.put("aa1", values[0])

    def churn(value):
        for _ in range(25):
            cache.put("aa1", value)
            assert cache.get("aa1") in values

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(churn, values))


def test_a_cache_that_cannot_be_written_is_empty(tmp_path):
    (tmp_path / "file").touch()
    cache = Cache(tmp_path / "file")
    cache.put("aa1", 1)
    assert cache.get("aa1") is None


def test_an_atomic_write_keeps_a_link_and_a_pipe(tmp_path):
    (tmp_path / "link").symlink_to("target")
    write_atomically(tmp_path / "link", b"new")
    assert (tmp_path / "target").read_bytes() == b"new"
    reader, writer = os.pipe()
    write_atomically(Path(f"/dev/fd/{writer}"), b"piped")
    assert os.read(reader, 10) == b"piped"
    os.close(reader)
    os.close(writer)
