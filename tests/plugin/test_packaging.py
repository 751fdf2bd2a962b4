import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

from pytest_dynamo.options import OPTIONS

ROOT = Path(__file__).parents[2]
PACKAGES = ("pytest_dynamo", "engine/dynamo_engine")


def test_the_wheel_holds_every_file_of_both_packages_and_nothing_else(tmp_path):
    copy = tmp_path / "copy"
    for package in PACKAGES:
        shutil.copytree(
            ROOT / package, copy / package, ignore=shutil.ignore_patterns("__pycache__")
        )
    expected = {
        os.path.relpath(path, (copy / package).parent)
        for package in PACKAGES
        for path in (copy / package).rglob("*")
        if path.is_file()
    }
    shutil.copy(ROOT / "pyproject.toml", copy)
    (copy / "README.md").touch()
    command = [
        sys.executable,
        "-m",
        "build",
        "--wheel",
        "--no-isolation",
        "--outdir",
        tmp_path,
        copy,
    ]
    subprocess.run(command, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("pytest_dynamo-*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == expected


def test_the_manual_describes_every_option():
    manual = (ROOT / "docs" / "options.md").read_text()
    assert [o.name for o in OPTIONS if f"| `{o.flag('dynamo-')}" not in manual] == []
    known = {option.flag("dynamo-") for option in OPTIONS}
    for page in (ROOT / "docs").glob("*.md"):
        assert set(re.findall(r"--dynamo-[a-z][-a-z]*", page.read_text())) <= known, page
