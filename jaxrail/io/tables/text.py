"""Turns bytes into text, whatever the encoding."""

import unicodedata

import chardet

from jaxrail.core.errors import InputError, notify


def composed(text: str) -> str:
    """Returns a text in Unicode's composed form.

    An accented letter is the same name whether it was saved as one character or as two.
    """
    return unicodedata.normalize("NFC", text)


def decode(content: bytes) -> str:
    """Decodes a file's bytes. A code page cannot be known for sure, so the one that was taken is reported."""
    found = chardet.detect(
        content,
        encoding_era=chardet.EncodingEra.MODERN_WEB,
        max_bytes=len(content) + 1,
        compat_names=False,
        no_match_encoding=None,
    )
    encoding = found["encoding"]
    if encoding is None:
        raise InputError("it is not text in any known encoding; save the file as UTF-8")
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not {encoding} text, as the rest is; save the file as UTF-8") from None
    if not encoding.startswith(("utf", "ascii")):
        page = f"Windows code page {encoding}" if encoding.startswith("cp") else encoding
        notify(f"not UTF-8, so read in {page}; if a name looks wrong, save the file as UTF-8")
    return composed(text.lstrip("\ufeff").rstrip("\x1a"))
