"""Outside C code, unpacked from Debian's packages into the user's cache and never committed."""

import re
import shutil
import subprocess
import tarfile
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from platformdirs import user_cache_path

from .builds import BenchmarkError, run_tool

CSMITH_HEADERS = Path("/usr/include/csmith")
CSMITH_SEEDS = range(1, 101)
BZIP2_FILES = ("blocksort.c", "huffman.c", "compress.c", "decompress.c", "bzlib.c", "bzip2.c")
TORTURE_FOLDER = "gcc.c-torture/execute"
TSVC_FOLDER = "gcc.dg/vect/tsvc"


def fetch(name: str) -> Path:
    """Return the folder of a corpus, making it on first use."""
    folder = user_cache_path("dynamo-corpus") / name
    if not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        # Renamed into place when whole, so an interrupted download is never taken for a corpus.
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            unfinished = Path(scratch, name)
            unfinished.mkdir()
            MAKERS[name](unfinished)
            unfinished.rename(folder)
    return folder


def private_apt(scratch: Path, kind: str) -> list[str]:
    """An apt-get with up-to-date `deb` or `deb-src` lists of its own, which needs no root."""
    sources = Path("/etc/apt/sources.list.d/debian.sources")
    if not sources.exists():
        raise BenchmarkError(
            f"the corpora come from Debian 12's packages, and {sources} is missing"
        )
    (scratch / "lists/partial").mkdir(parents=True)
    (scratch / "parts").mkdir()
    text = re.sub(r"(?m)^Types:.*$", f"Types: {kind}", sources.read_text())
    (scratch / "parts/debian.sources").write_text(text)
    settings = {
        "Dir::Etc::SourceList": "/dev/null",
        "Dir::Etc::SourceParts": scratch / "parts",
        "Dir::State::Lists": scratch / "lists",
        "Dir::Cache": scratch,
    }
    apt = ["apt-get", "-qq", *(f"-o{key}={value}" for key, value in settings.items())]
    run_tool(*apt, "update")
    return apt


def gcc_testsuite(out: Path) -> None:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        run_tool(*private_apt(scratch, "deb"), "download", "gcc-12-source", folder=scratch)
        run_tool("dpkg-deb", "-x", next(scratch.glob("*.deb")), scratch / "package")
        archive = next(scratch.glob("package/usr/src/gcc-12/gcc-12*.tar.xz"))
        wanted = [f"*/gcc/testsuite/{folder}/*" for folder in (TORTURE_FOLDER, TSVC_FOLDER)]
        run_tool("tar", "xf", archive, "--strip-components=3", "--wildcards", *wanted, folder=out)


def bzip2(out: Path) -> None:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        apt = private_apt(scratch, "deb-src")
        run_tool(*apt, "source", "--download-only", "bzip2", folder=scratch)
        with tarfile.open(next(scratch.glob("bzip2_*.orig.tar.gz"))) as archive:
            for member in archive:
                file = Path(member.name).name
                if file.endswith((".h", *BZIP2_FILES)) and (content := archive.extractfile(member)):
                    (out / file).write_bytes(content.read())


def torture(out: Path) -> None:
    """GCC's execution tests that need no special options and no neighbouring file."""
    for test in (fetch("gcc") / TORTURE_FOLDER).glob("*.c"):
        if not re.search(rb'\{\s*dg-|#\s*include\s*"', test.read_bytes()):
            shutil.copy(test, out)


def tsvc(out: Path, element: str) -> None:
    """One kernel a file, over `element` arrays, with the harness reduced to declarations."""
    source = fetch("gcc") / TSVC_FOLDER
    header = (source / "tsvc.h").read_text().split("real_t sum1d(real_t arr[LEN_1D]){")[0]
    header = re.sub(r"#pragma.*", "", header).replace("typedef float", f"typedef {element}")
    if element == "int":
        header = header.replace("ABS fabsf", "ABS abs")
    header += "int initialise_arrays(const char *);\nreal_t calc_checksum(const char *);\n"
    (out / "tsvc.h").write_text(header)
    for test in source.glob("vect-tsvc-*.c"):
        kernel = re.split(r"int main\b", test.read_text())[0]
        kernel = re.sub(r"/\* \{ dg-.*?\*/", "", kernel)
        (out / test.name.removeprefix("vect-tsvc-")).write_text(kernel)


def csmith(out: Path) -> None:
    """Random programs free of undefined behaviour; those that run for over a second are dropped."""
    if not CSMITH_HEADERS.exists():
        raise BenchmarkError("Csmith is missing: apt-get install csmith libcsmith-dev")
    for header in CSMITH_HEADERS.glob("*.h"):
        shutil.copy(header, out)
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        for seed in CSMITH_SEEDS:
            program = out / f"seed{seed}.c"
            flags = ["--seed", str(seed), "--no-argc", "--no-packed-struct", "--max-funcs", "4"]
            program.write_text(run_tool("csmith", *flags, folder=scratch))
            run_tool("gcc", "-w", program, "-o", scratch / "run")
            try:
                subprocess.run([scratch / "run"], timeout=1, check=True, capture_output=True)
            except subprocess.SubprocessError:
                program.unlink()


MAKERS: dict[str, Callable[[Path], None]] = {
    "gcc": gcc_testsuite,
    "bzip2": bzip2,
    "torture": torture,
    "tsvc-int": partial(tsvc, element="int"),
    "tsvc-float": partial(tsvc, element="float"),
    "csmith": csmith,
}
