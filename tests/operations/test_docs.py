"""The manual names only tests that exist."""

import re

from support.commands import PROJECT


def test_every_test_that_the_docs_name_exists():
    files = {path.name: path.read_text() for path in (PROJECT / "tests").glob("*/test_*.py")}
    functions = set(re.findall(r"^def (test_\w+)", "".join(files.values()), re.MULTILINE))
    pages = "".join(page.read_text() for page in (PROJECT / "docs").glob("*.md"))
    named = set(re.findall(r"\btest_\w+(?:\.py)?", pages))
    assert named
    assert named - functions - set(files) == set()
