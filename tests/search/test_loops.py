"""Loops whose first few iterations suggest a wrong invariant or a wrong pairing."""

import pytest

from benchmarks.builds import EXAMPLES
from support.proofs import is_proved, program_of

LARGEST_EACH_ROUND = """
int a[1000];
void show(int);
int f(void) {
  int x;
  for (int round = 0; round < 5000; round++) {
    x = a[0];
    for (int i = 0; i < 1000; i++)
      if (a[i] > x) x = a[i];
    show(x);
  }
  return x;
}"""

BRACKETS = (EXAMPLES / "locals/everyday/bracket_stack.c").read_text().replace("brackets_match", "f")


@pytest.mark.parametrize(
    ("text", "compiler", "old", "new"),
    [
        pytest.param(LARGEST_EACH_ROUND, "clang-14", "5000", "5001", id="counter-like-a-flag"),
        pytest.param(BRACKETS, "clang-22", "depth == 32", "depth == 31", id="two-entries"),
    ],
)
def test_a_misleading_loop_is_proved_only_if_right(tmp_path, text, compiler, old, new):
    build = {"compiler": compiler, "opt": "3", "flags": ["-msse4.2"]}
    assert is_proved(program_of(tmp_path, text, **build), seconds=60)
    assert not is_proved(program_of(tmp_path, text, text.replace(old, new), **build), seconds=5)
