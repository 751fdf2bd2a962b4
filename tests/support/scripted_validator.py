"""A validator whose behaviour a test chooses by naming procedures, for testing what surrounds it.

The first word of the name decides: `wrong_f` is refuted, `hang_f` never returns, and so on.
"""

import json
import os
import re
import signal
import subprocess
import sys
import time
from dataclasses import dataclass, field
from pathlib import Path

from dynamo_engine.system import cache

LOG = "SCRIPTED_LOG"  # names a file that gets a line for each validation
OVERRIDES = "SCRIPTED_OVERRIDES"  # JSON: the behaviour of some procedures, whatever their names
MODULE = "dynamo_engine.validate"
BINARY = bytes(range(256)) * 1000
PROOF = {
    "nodes": [
        {"id": 0, "source": "entry", "machine": "+0x00", "kind": "entry", "invariants": []},
        {"id": 1, "source": "line 2", "machine": "+0x04", "kind": "loop", "invariants": ["i < n"]},
        {"id": 2, "source": "exit", "machine": "+0x10", "kind": "exit", "invariants": []},
    ],
    "edges": [
        {"from": 0, "to": 1, "label": ""},
        {"from": 1, "to": 1, "label": "4 iterations"},
        {"from": 1, "to": 2, "label": ""},
        {"from": 0, "to": 2, "label": "n <= 0"},
    ],
    "homes": ["buffer at rsp+8"],
}

_installer = None


def install():
    global _installer
    _installer = os.getpid()
    sys.modules[MODULE] = sys.modules[__name__]
    cache.engine_version = engine_version


def engine_version():
    return "scripted"


@dataclass(frozen=True)
class Settings:
    timeout: float = 60
    unroll: int = 64
    local_alignment: int = 0
    artifacts: Path | None = None
    explain: bool = False


@dataclass(frozen=True)
class Outcome:
    verdict: str
    reason: str = ""
    assumes: tuple = ()
    details: str = ""
    counterexample: dict | None = None
    proof: dict | None = None
    statistics: dict = field(default_factory=dict)
    certificate: dict | None = None


class Validator:
    def __init__(self, compilation):
        if "@unparsable" in compilation.ir:
            os.abort()
        self.compilation = compilation

    def fingerprint(self, procedure):
        body = re.search(
            rf"^define [^\n]*@{re.escape(procedure)}\(.*?^}}", self.compilation.ir, re.M | re.S
        )
        return re.sub(r"[!#]\d+", "", body[0]) if body else procedure

    def listing(self, procedure):
        return [(0, "lea eax, [rdi+1]", 1), (3, "ret", 1)]

    def validate(self, procedure, settings):
        if log := os.environ.get(LOG):
            with open(log, "a") as file:
                file.write(procedure + "\n")
        overrides = json.loads(os.environ.get(OVERRIDES, "{}"))
        behaviour = overrides.get(procedure, procedure.split("_")[0])
        statistics = {
            "unroll": settings.unroll,
            "local_alignment": settings.local_alignment,
            "flags": list(self.compilation.flags),
            "pid": os.getpid(),
        }
        match behaviour:
            case "wrong":
                return self._refute(settings)
            case "hard":
                return Outcome("unknown", "no invariant for the loop")
            case "odd":
                return Outcome("unsupported", "the instruction cpuid")
            case "small":
                return Outcome("inlined", "checked inside its callers")
            case "hang":
                helper = subprocess.Popen(["sleep", "600"])
                Path("pids.tmp").write_text(f"{os.getpid()} {helper.pid}")
                os.replace("pids.tmp", "pids")
                time.sleep(600)
            case "hog":
                _held = b"x" * (600 << 20)
                time.sleep(600)
            case "crash":
                os.kill(os.getpid(), signal.SIGSEGV)
            case "raise":
                raise KeyError("a bug")
            case "fatal":
                os.kill(_installer, signal.SIGKILL)
                time.sleep(600)
        details = "invariant i < n" if settings.explain else ""
        certificate = {"for": procedure}
        return Outcome("proved", "", (), details, None, PROOF, statistics, certificate)

    def verify(self, procedure, certificate, settings, solver, smtlib_folder):
        if smtlib_folder:
            (smtlib_folder / "0.smt2").write_text(f"; {solver}")
        holds = certificate == {"for": procedure}
        return Outcome("proved") if holds else Outcome("unknown", "an obligation fails")

    def _refute(self, settings):
        if settings.artifacts:
            (settings.artifacts / "driver.c").write_text("int main(void) { return 0; }")
            (settings.artifacts / "data").mkdir()
            (settings.artifacts / "data" / "object.o").write_bytes(BINARY)
            (settings.artifacts / "reproduce.sh").write_text("#!/bin/sh\n")
            (settings.artifacts / "reproduce.sh").chmod(0o755)
        counterexample = {"kind": "return value", "source_lines": [1], "machine_offsets": [3]}
        details = "  - source  returns 1\n  + machine returns 2"
        return Outcome(
            "refuted", "the machine code returns a different value", (), details, counterexample
        )
