"""Text in any encoding becomes UTF-8 with plain line ends."""

import codecs
import re

from bayesgarch.data.files.vocabulary import concepts
from bayesgarch.data.log import ReadLog
from bayesgarch.support.errors import InputError
from bayesgarch.support.wording import quote

# UTF-32 comes first, since its mark begins with that of UTF-16.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
CODE_PAGES = "cp1252 cp1250 cp1251 cp1253 cp1254 gb18030 cp932 cp949 cp950 euc_jp koi8_r cp850"
WESTERN_SIGNS = re.compile(rb"[\x80\x96\x97\xa0\xa3\xa5]")  # currencies, dashes, no-break space
SAMPLE_BYTES = 1 << 16


def to_utf8(content: bytes, encoding: str | None, log: ReadLog) -> bytes:
    if encoding is not None or not content.isascii() or b"\0" in content[:SAMPLE_BYTES]:
        encoding = encoding or _detect(content, log)
        try:
            content = content.decode(encoding).replace("\ufeff", "").encode()
        except LookupError as error:
            raise InputError(
                f"Unknown --encoding {quote(encoding)}. Give a name such as utf-8 or cp1252."
            ) from error
        except UnicodeError as error:
            raise InputError(
                f"The file is not {encoding} text throughout. Name its encoding with --encoding, "
                "or save it again as UTF-8."
            ) from error
    content = content.rstrip(b"\0\x1a")  # padding, and the end-of-file mark of DOS
    if 0 < content.count(b"\0") < content.count(b"\n") / 10:
        line = content.count(b"\n", 0, content.index(b"\0")) + 1
        raise InputError(
            f"Row {line:,} holds a NUL character, so the file may be damaged. Remove it, or "
            "download the file again."
        )
    if b"\0" in content:
        raise InputError(
            "The file is not text, nor an Excel, Parquet, gzip or zip file. Save it as CSV, or "
            "name its encoding with --encoding."
        )
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content


def _detect(content: bytes, log: ReadLog) -> str:
    for mark, encoding in MARKS.items():
        if content.startswith(mark):
            return encoding
    head = content[:SAMPLE_BYTES]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 10 * min(even, odd):  # digits are half zeros in UTF-16
        return "utf-16-be" if even > odd else "utf-16-le"
    if _decodes(content, "utf-8"):
        return "utf-8"
    encoding = _code_page(content)
    log.note(
        "data.encoding", f"The file is not UTF-8; read it as {encoding}. --encoding changes that."
    )
    return encoding


def _code_page(content: bytes) -> str:
    """The code page under which the file holds the most known words.

    A price file has too little prose for statistical detection, which only breaks ties.
    """
    pieces = re.split(rb'[\n\r,;\t"]', content[:SAMPLE_BYTES])[:-1]
    foreign = list(dict.fromkeys(piece for piece in pieces if not piece.isascii()))[:200]
    possible = [page for page in CODE_PAGES.split() if _decodes(content, page)]

    def known_words(page: str) -> int:
        return sum(len(concepts(piece.decode(page, "replace"))) for piece in foreign)

    scores = {page: known_words(page) for page in possible}
    best = [page for page in possible if scores[page] == max(scores.values())]
    # Western text has its accents and signs singly; other scripts come in runs.
    prose = WESTERN_SIGNS.sub(b"", b"\n".join(foreign))
    if len(best) == 1 or not re.search(rb"[\x80-\xff]{3}", prose):
        return best[0]
    from charset_normalizer import from_bytes

    guess = from_bytes(b"\n".join(foreign), cp_isolation=best).best()
    return guess.encoding if guess else best[0]


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True
