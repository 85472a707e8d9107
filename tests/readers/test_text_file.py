"""Bytes become the text that was saved, or are refused with the remedy."""

import gzip
import pickle
from pathlib import Path

import pytest

from robusttune.readers.text_file import decode_text
from tests.fixtures.results import read

TEXT = "kind,loss\nadém,0.5\n"


@pytest.mark.parametrize("given", [None, "cp1252"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_a_byte_order_mark_says_the_encoding(encoding, given):
    saved = ("\ufeff" + TEXT.replace("\n", "\r\n")).encode(encoding)
    assert decode_text(Path("runs.csv"), saved, given) == TEXT


@pytest.mark.parametrize("encoding", ["cp1252", "cp850", "mac_roman", "utf-16-le", "utf-16-be"])
def test_a_file_without_a_mark_is_refused_until_its_encoding_is_named(encoding):
    with pytest.raises(ValueError, match=r"runs\.csv, line 2: not valid utf-8.*--encoding"):
        decode_text(Path("runs.csv"), TEXT.encode(encoding), None)
    assert decode_text(Path("runs.csv"), TEXT.encode(encoding), encoding) == TEXT


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-32"])
def test_wide_characters_are_not_read_as_narrow_ones(encoding):
    with pytest.raises(ValueError, match=r"line 1: it has a zero byte.*save it as UTF-8"):
        decode_text(Path("runs.csv"), "kind,loss\n".encode(encoding), None)


@pytest.mark.parametrize("encoding", ["klingon", "rot13"])
def test_an_unknown_encoding_is_named(encoding):
    with pytest.raises(ValueError, match=f"unknown encoding '{encoding}'"):
        decode_text(Path("runs.csv"), b"", encoding)


@pytest.mark.parametrize(
    ("saved", "kind"),
    [(gzip.compress(TEXT.encode()), "compressed"), (pickle.dumps(TEXT, protocol=4), "pickle")],
    ids=["gzip", "pickle"],
)
def test_a_table_in_another_format_is_named(saved, kind, tmp_path):
    with pytest.raises(ValueError, match=f"{kind}.*save the table as CSV"):
        read(saved, tmp_path)
