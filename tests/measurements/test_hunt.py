"""The generated programs are defined, and the hunt keeps what it refutes."""

import subprocess

from benchmarks.builds import Build, run_tool
from benchmarks.hunting.generator import LENGTH, generate
from benchmarks.hunting.hunt import run_hunt
from benchmarks.runs import Options
from support.native import needs_to_run

# Has gcc run each of its steps through this script, which spoils what reaches the assembler.
BROKEN_COMPILER = """#!/bin/sh
[ "$1" = step ] || exec gcc -wrapper "$0",step "$@"
shift
for last; do :; done
case $1 in as | */as) sed -i 's/^\tret$/\tnotq %rax; ret/' "$last" ;; esac
exec "$@"
"""
DRIVER = """
#include <stdlib.h>
void observe(const void *object, unsigned size) {}
static unsigned long long extreme(void) {
  unsigned long long bit = 1ull << (8 << rand() %% 4) - 1;
  return (unsigned long long[]){0, -1, bit, bit - 1, -bit, rand() * ~0xffull}[rand() %% 6];
}
#define TRY(n) for (int run = 0; run < 200; run++) { \\
    unsigned long long *p = malloc(8 * %d), *q = malloc(8 * %d); \\
    state##n = extreme(); \\
    for (int i = 0; i < %d; i++) p[i] = extreme(), q[i] = extreme(), table##n[i] = extreme(); \\
    f##n((void *)p, (void *)(run & 1 ? p : q), extreme(), extreme(), extreme()); \\
    free(p), free(q); \\
  }
"""


def test_generated_programs_are_defined_on_extreme_inputs(tmp_path):
    needs_to_run("x86_64", sanitized=True)
    seeds, text = range(40), DRIVER % (LENGTH, LENGTH, LENGTH)
    for seed in seeds:
        program = generate(seed).replace(" f(", f" f{seed}(")
        text += program.replace("state", f"state{seed}").replace("table", f"table{seed}")
    text += f"int main(void) {{ {' '.join(f'TRY({seed})' for seed in seeds)} }}\n"
    source, built = tmp_path / "all.c", tmp_path / "all"
    source.write_text(text)
    run_tool("gcc", "-w", "-fsanitize=address,undefined", source, "-o", built)
    done = subprocess.run([built], capture_output=True, env={"ASAN_OPTIONS": "detect_leaks=0"})
    assert (done.returncode, done.stderr) == (0, b"")


def test_a_seed_always_gives_the_same_program():
    assert generate(5) == generate(5) != generate(6)


def test_the_hunt_keeps_the_programs_that_a_broken_compiler_gets_wrong(tmp_path):
    compiler = tmp_path / "broken-cc"
    compiler.write_text(BROKEN_COMPILER)
    compiler.chmod(0o755)
    table = run_hunt(
        [Build(str(compiler), "1")], 1, tmp_path / "found", Options(20, sample=1, seed=8)
    )
    assert table.rows[0]["refuted"] == 1
    assert (tmp_path / "found/refuted-seed8/seed8.c").read_text() == generate(8)
