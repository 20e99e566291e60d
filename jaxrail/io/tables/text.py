"""From bytes to text, whatever the encoding."""

import codecs
import re
import unicodedata

from jaxrail.core.errors import InputError, notify

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = [f"cp{page}" for page in (874, 932, 936, 949, 950, 1250, 1251, 1253, 1254, 1255, 1256, 1257)]
_FOREIGN_WORD = re.compile(rb"(?<![A-Za-z])[A-Za-z]*[\x80-\xff][A-Za-z\x80-\xff]*")
_PUNCTUATION = re.compile("[\xa0\u2013\u2014\u2018\u2019\u201c\u201d\u201e«»…€°·§ºª\xd7]")
_SAMPLE = 2000  # words


def composed(text: str) -> str:
    """An accented letter is the same name whether it was saved as one character or as two."""
    return unicodedata.normalize("NFC", text)


def _declared(content: bytes) -> str | None:
    if marked := next((name for mark, name in _MARKS if content.startswith(mark)), None):
        return marked
    even, odd = content[:2000:2].count(0), content[1:2000:2].count(0)
    if max(even, odd) > len(content[:2000]) / 8 > min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _looks_western(word: str) -> bool:
    """Western words have a few accented letters among plain ones; other scripts come out as runs of them."""
    parts = _PUNCTUATION.sub(" ", word).split()
    return all(
        part.isalpha() and not re.search("[^A-Za-z]{3}|[a-z][À-Þ]|[A-Za-z][ðþ]{2}", part) and "\ufffd" not in part
        for part in parts
    )


def _code_page(words: list[bytes]) -> str | None:
    if all(_looks_western(word.decode("cp1252", "replace")) for word in words):
        return "cp1252"
    from charset_normalizer import from_bytes

    sample = b" ".join(words)
    matches = list(from_bytes((sample + b" ") * (1 + 200 // len(sample)), cp_isolation=_CODE_PAGES))
    scores = [(match.chaos, match.coherence) for match in matches]
    return matches[0].encoding if matches and scores[0] not in scores[1:] else None


def decode(content: bytes) -> str:
    """A code page cannot be known for sure, so a guess is always reported."""
    declared = _declared(content)
    try:
        text = content.decode(declared or "utf-8")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        words = list(dict.fromkeys(_FOREIGN_WORD.findall(content)))[:_SAMPLE]
        mixed = any(
            not word.decode("utf-8", "ignore").isascii() and "\ufffd" not in word.decode("utf-8", "replace")
            for word in words
            if re.search(b"[A-Za-z]", word)
        )
        page = None if declared or mixed or b"\0" in content else _code_page(words)
        text = content.decode(page, "replace") if page else "\ufffd"
        if "\ufffd" in text:
            cause = f"line {line} is not {error.encoding} text, and its code page is not clear"
            raise InputError(f"{cause}; save the file as UTF-8") from None
        example = words[0].decode(page or "", "replace")
        notify(f"not UTF-8, so read in Windows code page {page}. If {example!r} is wrong, save the file as UTF-8")
    return composed(text.lstrip("\ufeff").rstrip("\x1a"))
