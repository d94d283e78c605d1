"""The runner of the manual's pages notices a page that is wrong."""

import pytest

from support.transcript import follow, matches


@pytest.mark.parametrize(
    ("shown", "printed", "same"),
    [
        ("a ... c\n", "a b c\n", True),
        ("a\n...\nd\n", "a\nb\nc\nd\n", True),
        ("a ... c\n", "a b\n c\n", False),
        ("a\n", "a\nb\n", False),
        ("a.c\n", "abc\n", False),
        ("", "a warning\n", False),
    ],
)
def test_only_the_dots_stand_for_other_text(shown, printed, same):
    assert matches(shown, printed) is same


def test_files_variables_and_statuses_carry_through_a_page(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "Save this as `f`:\n\n```text\none\n```\n\n```console\n$ F=f\n$ cat \\\n  $F\none\n$ false\n```\n"
        "Add this to `f`:\n\n```text\ntwo\n```\n\n```console\n$ cat $F &\none\ntwo\n```\n"
    )
    assert follow(page, tmp_path) == [1]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("```console\n$ echo one\ntwo\n```\n", "It printed:\n *one"),
        ("```console\necho one\n```\n", "does not begin with a command"),
        ("```toml\nkey = 1\n```\n", "nothing runs this block"),
        ("Only words.\n", "has no command"),
    ],
)
def test_wrong_page_fails(tmp_path, text, complaint):
    (tmp_path / "page.md").write_text(text)
    with pytest.raises(AssertionError, match=complaint):
        follow(tmp_path / "page.md", tmp_path)
