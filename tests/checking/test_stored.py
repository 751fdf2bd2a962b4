from dynamo_engine import check
from support.product import procedures


def rechecked(project, **options):
    check("a.c", cache=True, **options)
    return project.validated()


def test_only_an_edited_procedure_is_checked_again(scripted):
    scripted.write("a.c", procedures("f", "wrong_g", "hard_h"))
    assert rechecked(scripted) == ["f", "wrong_g", "hard_h"]
    results = check("a.c", cache=True)
    assert [(r.verdict, r.cached) for r in results] == [
        ("proved", True),
        ("refuted", True),
        ("unknown", True),
    ]
    assert scripted.validated() == []
    scripted.write("a.c", "int f(int x) { return x; }\n" + procedures("wrong_g", "hard_h"))
    assert rechecked(scripted) == ["f"]


def test_an_answer_that_quotes_lines_is_not_reused_once_they_move(scripted):
    scripted.write("a.c", procedures("f", "wrong_g"))
    rechecked(scripted)
    scripted.write("a.c", "\n" + procedures("f", "wrong_g"))
    assert rechecked(scripted) == ["wrong_g"]


def test_unknown_is_tried_again_with_more_time_and_an_error_always(scripted):
    scripted.write("a.c", procedures("f", "hard_g", "raise_h"))
    rechecked(scripted, timeout=20)
    assert rechecked(scripted, timeout=10) == ["raise_h"]
    assert rechecked(scripted, timeout=30) == ["hard_g", "raise_h"]


def test_options_that_bear_on_the_answer_are_part_of_the_key(scripted):
    scripted.write("a.c", procedures("f"))
    for options in (
        {},
        {"unroll": 2},
        {"local_alignment": 16},
        {"explain": True},
        {"artifacts": "out"},
    ):
        assert rechecked(scripted, **options) == ["f"]


def test_damaged_entries_are_ignored_and_replaced(scripted):
    scripted.write("a.c", procedures("f"))
    rechecked(scripted)
    for entry in (scripted.path / ".results").glob("*/*/*"):
        entry.write_bytes(entry.read_bytes()[:-3])
    assert rechecked(scripted) == ["f"]
    assert rechecked(scripted) == []
