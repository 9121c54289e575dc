import codecs
import gzip
import random
import sys

import pytest

from kupiec import KupiecError, KupiecWarning
from kupiec.text import decoding
from kupiec.text.decoding import read_lines, read_text, split_lines, split_tokens
from kupiec.text.fields import Fields

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "le café\n\nnaïve — 𝔘\nend\n"
SAME_TEXT = {
    "utf-8": CLEAN.encode(),
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16-le": codecs.BOM_UTF16_LE + CLEAN.encode("utf-16-le"),
    "utf-16-be": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-32-le": codecs.BOM_UTF32_LE + CLEAN.encode("utf-32-le"),
    "utf-32-be": codecs.BOM_UTF32_BE + CLEAN.encode("utf-32-be"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "crlf utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "no final newline": CLEAN[:-1].encode(),
    "joined with marks": b"".join(line.encode("utf-8-sig") for line in CLEAN.splitlines(True)),
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip utf-16": gzip.compress(CLEAN.encode("utf-16")),
    "gzip in two members": gzip.compress(CLEAN[:5].encode()) + gzip.compress(CLEAN[5:].encode()),
}


@pytest.mark.parametrize("form", SAME_TEXT)
def test_every_form_gives_the_same_lines_wherever_chunks_end(form, write, monkeypatch):
    path = write(SAME_TEXT[form])
    for size in (*range(4, 20), 1 << 20):
        monkeypatch.setattr(decoding, "CHUNK_BYTES", size)
        assert list(read_lines(path)) == CLEAN.splitlines()


@pytest.mark.parametrize("form", ["utf-16-be", "gzip"])
def test_standard_input(form, stdin):
    stdin(SAME_TEXT[form])
    assert read_text("-") == CLEAN


def test_windows_1252_warns_once_and_may_be_mixed_with_utf_8(write, monkeypatch):
    monkeypatch.setattr(decoding, "CHUNK_BYTES", 8)
    path = write("plain\ncafé\n".encode() + "“naïve”\nété\n".encode("cp1252"))
    with pytest.warns(KupiecWarning, match="input, line 3: not UTF-8.*Windows-1252") as caught:
        assert read_text(path) == "plain\ncafé\n“naïve”\nété\n"
    assert len(caught) == 1


def test_a_stray_byte_does_not_spoil_its_line(write):
    path = write("été à Zo".encode() + b"\xeb\n" + "„für daß“\n".encode("cp1252"))
    with pytest.warns(KupiecWarning, match="line 1: not UTF-8"):
        assert read_text(path) == "été à Zoë\n„für daß“\n"


@pytest.mark.parametrize("encoding", ["koi8-r", "utf-16-le", "shift_jis"])
def test_a_given_encoding_is_used(encoding, write):
    assert read_text(write("да\nнет\n".encode(encoding)), encoding) == "да\nнет\n"


@pytest.mark.parametrize(
    ("content", "encoding", "message"),
    [
        (b"a\nb \x81\n", None, "line 2: the text is neither UTF-8 nor Windows-1252"),
        (b"a\r\nb\r\n\xe9t\n", "utf-8", "line 3: the text is not utf-8"),
        ("a b\n".encode("utf-16-le"), None, "line 1: .*UTF-16 with no byte-order mark"),
        ("a\nb\n".encode("utf-16")[:-1], None, "line 2: the text is not utf-16"),
        (gzip.compress(b"a b\n" * 100, mtime=0)[:-9], None, "gzip data is damaged or cut short"),
        (b"a", "klingon", "'klingon' is not a known text encoding"),
        (b"a", "base64", "not a known text encoding"),
    ],
)
def test_undecodable_files_name_the_cause(content, encoding, message, write):
    with pytest.raises(KupiecError, match=message):
        read_text(write(content), encoding)


def test_paths_that_cannot_be_read(tmp_path):
    for path, message in [
        (tmp_path / "absent", "absent: cannot be read: No such file"),
        (tmp_path, "Is a directory"),
        (3, "expected the path of a file, not int"),
        ("", "not the path of a file"),
    ]:
        with pytest.raises(KupiecError, match=message):
            read_text(path)


def test_only_ascii_white_space_separates_tokens():
    for space in filter(str.isspace, map(chr, range(sys.maxunicode + 1))):
        expected = ["a", "b"] if space in " \t\n\r\f\v" else [f"a{space}b"]
        assert split_tokens(f" a{space}b ") == expected
        if space != "\n":
            assert list(Fields.of(f"a{space}b\n\nc")) == [expected, [], ["c"]]


def test_fields_agree_with_splitting_each_line():
    rng = random.Random(0)
    for size in (0, 1, 2, 3, 10, 100, 100_000):
        content = "".join(rng.choices("abcdefgé𝔘\ud800\0 \t\n", k=size))
        fields, expected = Fields.of(content), [split_tokens(line) for line in split_lines(content)]
        assert list(fields) == [fields[row] for row in range(len(fields))] == expected
        assert list(fields[::-2]) == expected[::-2]
        assert len(set(fields.words)) == len(fields.words)
