"""The ways in which people save a file, and files of other kinds."""

import gzip

import pytest

from qwdr_scenarios.loading import load
from tests.scenarios.samples import LINE, refusal, write

SAVED_AS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "code fence": lambda text: f"```yaml\n{text}```\n",
    "no-break spaces": lambda text: text.replace(": ", ":\xa0").replace("  ", "\xa0\xa0"),
    "code page in a comment": lambda text: f"# Zürich\n{text}".encode("cp1252"),
    "document marker": lambda text: f"---\n{text}",
    "exponents": lambda text: text.replace("100", "1e2").replace("0.8", "8e-1"),
    "version with a point": lambda text: f"version: 1.0\n{text}",
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_the_way_a_file_is_saved_changes_nothing(tmp_path, way):
    clean = load(write(tmp_path, LINE))
    assert load(write(tmp_path, SAVED_AS[way](LINE))) == clean


def test_a_code_page_is_not_guessed(tmp_path):
    message = refusal(load, write(tmp_path, LINE.replace("voice", "голос").encode("cp1251")))
    assert "line 11" in message and "save it as UTF-8" in message


@pytest.mark.parametrize(
    ("content", "words"),
    [(b"", "empty"), (b"a,b\n", "not a scenario"), (b"PK\x03\x04..", "workbook")],
)
def test_other_files_are_told_apart(tmp_path, content, words):
    assert words in refusal(load, write(tmp_path, content))
