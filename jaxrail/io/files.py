"""Reads files within limits, and writes them whole or not at all."""

import errno
import io
import json
import os
import re
import secrets
import shutil
import stat
import sys
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from jaxrail.core.errors import InputError, require
from jaxrail.io.tables.text import composed

PathLike = str | os.PathLike[str]
LARGEST_FILE = 256 * 2**20
DEEPEST = 32  # levels of JSON
LARGEST_UNPACKED = 2**30
_MOST_LINKS = 40
_TOO_DEEP = f"the JSON is nested too deeply; the limit is {DEEPEST} levels"


def read_bytes(path: PathLike) -> bytes:
    try:
        with open(path, "rb") as file:
            content = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from None
    require(len(content) <= LARGEST_FILE, f"the file is larger than the limit of {LARGEST_FILE >> 20} MiB")
    return content


def numbered(name: str) -> tuple[str, int | None]:
    """Returns `FILE:3` as the file and the number, unless a file has that very name."""
    found = None if os.path.exists(name) else re.fullmatch(r"(.+):([0-9]{1,9})", name)
    return (found[1], int(found[2])) if found else (name, None)


def is_archive(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04")


def open_archive(content: bytes) -> zipfile.ZipFile:
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
    except (zipfile.BadZipFile, ValueError, NotImplementedError) as error:
        raise InputError(f"not a readable zip archive ({error})") from None
    size = sum(entry.file_size for entry in archive.infolist())
    require(size <= LARGEST_UNPACKED, f"it unpacks to {size >> 20} MiB, over the limit of {LARGEST_UNPACKED >> 20} MiB")
    return archive


def unpack(archive: zipfile.ZipFile, name: str) -> bytes:
    size = archive.getinfo(name).file_size
    require(size <= LARGEST_FILE, f"it unpacks to {size >> 20} MiB, over the limit of {LARGEST_FILE >> 20} MiB")
    try:
        with archive.open(name) as entry:
            return entry.read(size + 1)
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError) as error:
        raise InputError(f"cannot unpack it ({error})") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for key, value in pairs:
        if key in fields:
            raise InputError(f"the field {key!r} appears twice in one object")
        fields[key] = value
    return fields


def parse_json(text: str) -> dict[str, Any]:
    try:
        data = json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}, column {error.colno}: not valid JSON ({error.msg})") from None
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except InputError:
        raise
    except ValueError:
        raise InputError("the JSON holds a number with too many digits") from None
    require(isinstance(data, dict), "expected a JSON object")
    level: list[Any] = [data]
    for _ in range(DEEPEST):
        parts = (item.values() if isinstance(item, dict) else item for item in level)
        level = [part for values in parts for part in values if isinstance(part, dict | list)]
    require(not level, _TOO_DEEP)
    if "\\u" in text:
        unescaped = json.dumps(data, ensure_ascii=False)
        require(
            not re.search("[\ud800-\udfff]", unescaped), "it has a \\u escape that is only half of a surrogate pair"
        )
        return json.loads(composed(unescaped))
    return data


def require_format(data: dict[str, Any], newest: int) -> None:
    require("format" in data, "missing required field `format`")
    version = data["format"]
    known = type(version) is int and 1 <= version <= newest
    require(known, f"format {version!r} is not one that this jaxrail reads; the newest is {newest}")


def _draft_beside(path: Path) -> Path:
    return path.with_name(f".{path.name[:50]}.{secrets.token_hex(4)}.part")


def _descriptor(path: PathLike) -> int | None:
    """Returns the open file that a name like /dev/stdout stands for. Opening that anew would empty a log behind it."""
    name = os.path.abspath(path)
    for _ in range(_MOST_LINKS):
        name = os.path.join(os.path.realpath(os.path.dirname(name)), os.path.basename(name))
        if found := re.fullmatch(rf"/(?:dev|proc/{os.getpid()})/fd/(\d+)", name):
            return int(found[1])
        if not os.path.islink(name):
            break
        name = os.path.join(os.path.dirname(name), os.readlink(name))
    return None


def is_stream(path: PathLike) -> bool:
    """Says whether a path is an open file, a device or a pipe, which must be written to and never replaced."""
    return _descriptor(path) is not None or (os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path)))


@contextmanager
def reporting_failure(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}") from None


@contextmanager
def _draft_for(target: Path) -> Iterator[tuple[Path, BinaryIO]]:
    """Creates an empty file beside the target, with its owner and mode.

    It is gone afterwards, unless it was renamed.
    """
    try:
        earlier = target.stat()
    except FileNotFoundError:
        earlier = None
    if earlier and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
    draft = _draft_beside(target)
    mode = stat.S_IMODE(earlier.st_mode) if earlier else 0o666
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            if earlier:
                with suppress(OSError, AttributeError):  # only root may give a file away, and Windows has no owners
                    os.chown(draft, earlier.st_uid if os.geteuid() == 0 else -1, earlier.st_gid)
                with suppress(OSError):  # some file systems have no modes
                    draft.chmod(mode)
            yield draft, file
    finally:
        draft.unlink(missing_ok=True)


def require_writable(path: PathLike) -> None:
    """Finds a bad output path before the work is done."""
    with reporting_failure(path):
        require(not Path(path).is_dir(), f"{path}: cannot write it: it is a folder")
        if (descriptor := _descriptor(path)) is not None:
            os.write(descriptor, b"")
        elif not is_stream(path):
            with _draft_for(Path(os.path.realpath(path))):
                pass


def make_folder(path: PathLike) -> None:
    with reporting_failure(path):
        Path(path).mkdir(parents=True, exist_ok=True)


def _write_through(path: PathLike, content: bytes) -> None:
    descriptor = _descriptor(path)
    sys.stdout.flush()  # what was printed before comes before
    with open(path if descriptor is None else os.dup(descriptor), "wb") as stream:
        stream.write(content)


@contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """Yields a file to write, which takes the place of `path`, or of what that links to, only once it is whole."""
    with reporting_failure(path):
        if is_stream(path):
            yield (content := io.BytesIO())  # an archive seeks as it is written
            _write_through(path, content.getvalue())
            return
        target = Path(os.path.realpath(path))
        with _draft_for(target) as (draft, file):
            yield file
            file.flush()
            os.fsync(file.fileno())
            file.close()
            os.replace(draft, target)


def remove_drafts(path: Path) -> None:
    """Clears what a killed process left half written."""
    for draft in path.parent.glob(f".{path.name}.*.part"):
        draft.unlink(missing_ok=True)


def write_bytes(path: PathLike, content: bytes) -> None:
    with replacing(path) as file:
        file.write(content)


def write_folder(path: PathLike, contents: dict[str, bytes]) -> None:
    """Writes files into a folder.

    A new folder appears whole. In one that exists, other files stay, and none is replaced until all are written.
    """
    target = Path(os.path.realpath(path))
    folder = target if target.is_dir() else _draft_beside(target)
    with reporting_failure(path):
        try:
            folder.mkdir(exist_ok=True)
            with ExitStack() as unfinished:
                for name, content in contents.items():
                    file = unfinished.enter_context(replacing(folder / name))
                    file.write(content)
                    file.flush()
            if folder != target:
                os.replace(folder, target)
        finally:
            if folder != target:
                shutil.rmtree(folder, ignore_errors=True)


def write_json(path: PathLike, data: dict[str, Any]) -> None:
    """Writes JSON with one line for each field, or for each row of a table."""

    def compact(value: Any) -> str:
        return json.dumps(value, ensure_ascii=False, allow_nan=False)

    def field(value: Any) -> str:
        if isinstance(value, list) and value and isinstance(value[0], dict):
            return "[\n  " + ",\n  ".join(map(compact, value)) + "\n ]"
        if isinstance(value, list) and value and isinstance(value[0], list) and isinstance(value[0][0], dict):
            return "[" + ", ".join(map(field, value)) + "]"
        return compact(value)

    lines = ",\n".join(f" {compact(key)}: {field(value)}" for key, value in data.items())
    write_bytes(path, f"{{\n{lines}\n}}\n".encode())
