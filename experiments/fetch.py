"""Fetches the public instances into a folder for `--data`. Taillard's are rebuilt from their seeds as they load."""

import argparse
import hashlib
import io
import json
import sys
import urllib.request
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath

from experiments import tables
from experiments.references import RECORDS
from jaxrail.core.errors import InputError
from jaxrail.io import files

SOURCES = {
    "displib": "https://github.com/displib/displib.github.io/archive/HEAD.zip",
    "feeds": "https://github.com/interline-io/transitland-lib/archive/HEAD.zip",
}
# By the SHA-256 of their stop_times.txt, as a feed's name says nothing of its date.
FEEDS = {
    "baff531644558c6066cae55ea66a8478ccdc9abb3489ecefa090894532a8ddd7": "gtfs/bart-2018.zip",
    "957adc81e9954bf5226fca8ca8241848bf505588e0a14583d7c06c8d98fc41a4": "gtfs/caltrain-2017.zip",
}
_TIMEOUT = 60  # seconds without an answer
Found = Iterator[tuple[str, bytes]]  # paths in the data folder, with their contents


def _members(archive: bytes) -> Iterator[tuple[str, bytes, bytes]]:
    """Each file's name and content, and the archive that holds it. Archives inside are opened too."""
    with zipfile.ZipFile(io.BytesIO(archive)) as opened:
        for member in opened.infolist():
            name = PurePosixPath(member.filename).name
            content = opened.read(member)
            if name.endswith(".zip") and zipfile.is_zipfile(io.BytesIO(content)):
                yield from _members(content)
            else:
                yield name, content, archive


def _problems(archive: bytes) -> Found:
    """DISPLIB gives a solution the name of its problem."""
    names = {f"{row['instance']}.json" for row in tables.read(RECORDS / "published.csv")}
    for name, content, _ in _members(archive):
        if name in names and "trains" in json.loads(content):
            yield f"network/{name}", content


def _feeds(archive: bytes) -> Found:
    for name, content, feed in _members(archive):
        if name == "stop_times.txt" and (path := FEEDS.get(hashlib.sha256(content).hexdigest())):
            yield path, feed


_READERS: dict[str, Callable[[bytes], Found]] = {"displib": _problems, "feeds": _feeds}


def _read(source: str) -> bytes:
    if "://" not in source:
        return Path(source).read_bytes()
    with urllib.request.urlopen(source, timeout=_TIMEOUT) as response:
        return response.read()


def fetch(kind: str, source: str, data: Path) -> set[str]:
    """Returns the paths that it wrote."""
    written = set()
    try:
        for path, content in _READERS[kind](_read(source)):
            files.make_folder((data / path).parent)
            files.write_bytes(data / path, content)
            written.add(path)
    except (OSError, ValueError, zipfile.BadZipFile) as error:
        raise InputError(f"{source}: {error}") from None
    if not written:
        raise InputError(f"{source}: it holds none of the files; name another with --{kind}")
    return written


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder to fill")
    for kind, url in SOURCES.items():
        parser.add_argument(f"--{kind}", default=url, metavar="ZIP", help=f"a URL or a file; by default {url}")
    given = parser.parse_args(arguments)
    status = 0
    for kind in SOURCES:
        try:
            print(f"{kind}: {len(fetch(kind, getattr(given, kind), given.data))} files")
        except InputError as error:
            print(f"{kind}: {error}", file=sys.stderr)
            status = 1
    return status


if __name__ == "__main__":
    sys.exit(main())
