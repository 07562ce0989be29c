"""Converts text in any common encoding to UTF-8."""

import codecs
import re

from defactor.ingest.table import Log

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
CODE_PAGES = [
    f"cp{number}" for number in (1252, 1250, 1251, *range(1253, 1259), 932, 936, 949, 950)
]


def to_utf8(content: bytes, encoding: str | None, log: Log) -> bytes:
    """Return the content as UTF-8. If `encoding` is None, it is detected."""
    if encoding is None and content.isascii() and b"\0" not in content:
        return content
    encoding = encoding or _marked(content)
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise log.refusal(f"'{encoding}' is not a text encoding. Try utf-8 or cp1252.") from None
    except UnicodeError:
        if encoding:
            raise log.refusal(f"it is not valid {encoding} text. Set `encoding`.") from None
        text = _mended_utf8(content, log) or _from_code_page(content, log)
    if "\0" in text:
        raise log.refusal("it is not a text table. Save it as CSV or xlsx.")
    if encoding and encoding.startswith(("utf-16", "utf-32")):
        log.note(f"read as {encoding} (option `encoding`).")
    return text.lstrip("\ufeff").encode("utf-8", "replace")


def _marked(content: bytes) -> str | None:
    """Return the encoding that a byte order mark or a pattern of zero bytes shows, if any."""
    for mark, encoding in MARKS.items():
        if content.startswith(mark):
            return encoding
    # UTF-16 without a mark: digits and delimiters have a zero in every other byte.
    even, odd = content[:4096:2], content[1:4096:2]
    if odd.count(0) > len(odd) / 3 and even.count(0) < len(even) / 20:
        return "utf-16-le"
    if even.count(0) > len(even) / 3 and odd.count(0) < len(odd) / 20:
        return "utf-16-be"
    return None


def _mended_utf8(content: bytes, log: Log) -> str | None:
    """Decode UTF-8 that has a few cp1252 letters in it. Return None if it is not mostly UTF-8."""
    text = content.decode("utf-8", "surrogateescape")
    stray = len(re.findall("[\udc80-\udcff]", text))
    if len(text) - len(text.encode("ascii", "ignore")) < 5 * stray:
        return None
    log.warn(
        "mixed_encoding", f"{stray} bytes are not UTF-8 like the rest, and were read as cp1252."
    )
    return re.sub(
        "[\udc80-\udcff]",
        lambda bad: bytes([ord(bad[0]) - 0xDC00]).decode("cp1252", "replace"),
        text,
    )


def _from_code_page(content: bytes, log: Log) -> str:
    """Decode the content with the likeliest Windows code page, and warn of the guess."""
    from charset_normalizer import from_bytes

    # The detector reads words; a table is mostly digits, and repeats its few words.
    cells = dict.fromkeys(re.split(rb'[,;\t\r\n"]', content[: 2**22]))
    words = [cell for cell in cells if not cell.isascii()][:500]
    ranked = [match.encoding for match in from_bytes(b" ".join(words), cp_isolation=CODE_PAGES)]
    # A few accents among Latin letters fit many code pages equally; take the commonest then.
    sample = b"".join(words)
    latin = len(re.findall(rb"[A-Za-z]", sample)) >= len(re.findall(rb"[\xc0-\xff]", sample))
    latin = latin or not any(re.search(rb"[\x80-\xff]{3}", word) for word in words)
    odd_in_western = re.search(rb"[A-Za-z][\xa3\xa5\xb3\xb9\xbe\xbf]|[\xa3\xb3\xbf][a-z]", sample)
    preferred = ["cp1252"] if latin and not odd_in_western else []
    for encoding in [*preferred, *ranked, *CODE_PAGES]:
        try:
            text = content.decode(encoding)
        except UnicodeError:
            continue
        example = words[0].decode(encoding, "replace")[:40] if words else ""
        log.warn(
            "guessed_encoding",
            f"it is not UTF-8, and was read as {encoding}. If names such as '{example}' look "
            "wrong, set `encoding`.",
        )
        return text
    raise log.refusal("its text encoding cannot be told. Set `encoding`, or save it as UTF-8.")
