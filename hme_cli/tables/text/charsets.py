"""Turns text in any encoding, with any line ending, into blocks of whole UTF-8 lines."""

import codecs
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain

from hme_cli.errors import InputError
from hme_cli.limits import MAX_LINE_BYTES
from hme_cli.tables.formats.source import Content
from hme_cli.tables.table import UNDECODABLE, Request, undecodable

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_WIDE_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LATIN = ["cp1252", "cp1250", "cp1254", "cp1257", "mac-roman", "cp850"]
_ALPHABETS = ["cp1251", "cp1253", "cp1255", "cp1256"]
_DOUBLE_BYTE = ["cp932", "gb18030", "cp949", "big5"]

codecs.register_error("hme-mark", lambda error: (UNDECODABLE, error.end))  # type: ignore[attr-defined]


def text_blocks(content: Content, request: Request) -> Iterator[bytes]:
    """Every block ends with a line feed, the only line ending left."""
    blocks: Iterable[bytes] = chain([content.head], content.rest)
    if encoding := request.options.encoding or _wide_encoding(content.head):
        lines = _whole_lines(_transcoded(blocks, encoding, request.source), request.source)
    else:
        lines = _as_utf8(_whole_lines(blocks, request.source), request)
    yield next(lines, b"").removeprefix(codecs.BOM_UTF8)
    yield from lines


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in _WIDE_MARKS.items():
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte.
    even, odd = head[0:2000:2], head[1:2000:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros) and letters.count(0) < 0.1 * len(letters):
            return encoding
    return None


def _transcoded(blocks: Iterable[bytes], encoding: str, source: str) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)()
    line = 1
    try:
        for block in blocks:
            text = decoder.decode(block)
            line += text.count("\n")
            yield text.encode()
        yield decoder.decode(b"", final=True).encode()
    except UnicodeError as error:
        if isinstance(error, UnicodeDecodeError):
            line += error.object[: error.start].count(b"\n")
        raise undecodable(f"{source}, line {line}", encoding) from None


def _whole_lines(blocks: Iterable[bytes], source: str) -> Iterator[bytes]:
    rest = b""
    for block in blocks:
        block = rest + block
        # A carriage return at the very end may be the first half of a line ending.
        end = max(block.rfind(b"\n"), block.rfind(b"\r", 0, -1)) + 1
        rest = block[end:]
        if len(rest) > MAX_LINE_BYTES:
            raise InputError(f"{source} has a line beyond the limit of {MAX_LINE_BYTES:,} bytes.")
        if end:
            yield _with_line_feeds(block[:end])
    if rest := rest.rstrip(b"\x1a"):  # the end-of-file mark of DOS
        yield _with_line_feeds(rest + b"\n")


def _with_line_feeds(block: bytes) -> bytes:
    return block.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in block else block


def _as_utf8(blocks: Iterable[bytes], request: Request) -> Iterator[bytes]:
    """The first block that is not plain ASCII settles the encoding."""
    encoding, line = None, 1
    for block in blocks:
        if not block.isascii():
            encoding = encoding or _guess_encoding(block, request)
            try:
                block = block.decode(
                    encoding, "hme-mark" if encoding == "utf-8" else "strict"
                ).encode()
            except UnicodeDecodeError as error:
                line += block.count(b"\n", 0, error.start)
                raise undecodable(f"{request.source}, line {line}", encoding) from None
        line += block.count(b"\n")
        yield block


def _guess_encoding(block: bytes, request: Request) -> str:
    text = block.decode(errors="replace")
    invalid = text.count("\ufffd") - block.count("\ufffd".encode())
    valid = len(text) - len(text.encode("ascii", "ignore")) - invalid
    if valid >= invalid or block.startswith(codecs.BOM_UTF8):
        return "utf-8"
    encoding = _page_of_names(block, request.wanted) or _code_page(block)
    request.notify(
        f"{request.source} is not UTF-8, so it was read as {encoding}. "
        "If its letters look wrong, name the encoding with --encoding."
    )
    return encoding


def _page_of_names(block: bytes, wanted: Sequence[str]) -> str | None:
    """The first code page in which the text spells a wanted name that is not plain ASCII."""
    names = [name for name in wanted if not name.isascii()]
    for page in [*_LATIN, *_ALPHABETS, *_DOUBLE_BYTE]:
        with suppress(UnicodeError):
            if any(name.encode(page) in block for name in names) and block.decode(page):
                return page
    return None


def _code_page(block: bytes) -> str:
    """Statistics cannot tell code pages apart on a few accents; they can on whole words."""
    runs = [len(run) for run in re.findall(rb"[\x80-\xff]+", block)]
    if sum(run for run in runs if run > 2) > sum(runs) / 3:
        from charset_normalizer import from_bytes

        words = re.findall(rb"[\x80-\xff][\x40-\x7e\x80-\xff ]*", block)
        sample = b" ".join(list(dict.fromkeys(words))[:1000])
        # The alphabets lie in the top quarter of the bytes; double-byte scripts use more.
        pages = _ALPHABETS + (_DOUBLE_BYTE if re.search(rb"[\x80-\xbf]", sample) else [])
        if best := from_bytes(sample, cp_isolation=pages).best():
            return best.encoding
    undefined_in_cp1252 = re.search(rb"[\x81\x8d\x8f\x90\x9d]", block)
    return "latin-1" if undefined_in_cp1252 else "cp1252"
