"""Text in, whatever its encoding; files out, whole or not at all."""

import codecs
import json
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from jaxrail.core.errors import InputError, require

PathLike = str | os.PathLike[str]
LARGEST_FILE = 256 * 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: PathLike) -> bytes:
    try:
        with open(path, "rb") as file:
            content = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from None
    require(len(content) <= LARGEST_FILE, f"the file is larger than the limit of {LARGEST_FILE >> 20} MiB")
    return content


def decode(content: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8-sig")
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not {error.encoding} text; save the file as UTF-8") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for key, value in pairs:
        if key in fields:
            raise InputError(f"the field {key!r} stands twice in one object")
        fields[key] = value
    return fields


def parse_json(text: str) -> dict[str, Any]:
    try:
        data = json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}, column {error.colno}: not valid JSON ({error.msg})") from None
    except RecursionError:
        raise InputError("the JSON is nested too deeply") from None
    except InputError:
        raise
    except ValueError:
        raise InputError("the JSON holds a number with too many digits") from None
    require(isinstance(data, dict), "expected a JSON object")
    return data


def require_format(data: dict[str, Any], newest: int) -> None:
    require("format" in data, "missing required field `format`")
    version = data["format"]
    known = type(version) is int and 1 <= version <= newest
    require(known, f"format {version!r} is not one that this jaxrail reads; the newest is {newest}")


def _draft_beside(path: Path) -> Path:
    return path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.part")


def _is_stream(path: PathLike) -> bool:
    """A device or a pipe, which must be written to and never replaced."""
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


@contextmanager
def _reporting_failure(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}") from None


def require_writable(path: PathLike) -> None:
    """Find a bad output path before the work is done."""
    with _reporting_failure(path):
        require(not Path(path).is_dir(), f"{path}: cannot write it: it is a folder")
        if not _is_stream(path):
            draft = _draft_beside(Path(path).resolve())
            draft.touch()
            draft.unlink()


def write_bytes(path: PathLike, content: bytes) -> None:
    with _reporting_failure(path):
        if _is_stream(path):
            Path(path).write_bytes(content)
            return
        target = Path(path).resolve()
        draft = _draft_beside(target)
        try:
            with open(draft, "wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)


def write_json(path: PathLike, data: dict[str, Any]) -> None:
    """One line for each field, or for each row of a table."""

    def compact(value: Any) -> str:
        return json.dumps(value, ensure_ascii=False, allow_nan=False)

    def field(value: Any) -> str:
        if isinstance(value, list) and value and isinstance(value[0], dict):
            return "[\n  " + ",\n  ".join(map(compact, value)) + "\n ]"
        return compact(value)

    lines = ",\n".join(f" {compact(key)}: {field(value)}" for key, value in data.items())
    write_bytes(path, f"{{\n{lines}\n}}\n".encode())
