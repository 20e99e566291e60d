"""Decides what a command prints and writes. A full disk or a closed pipe must not cost a finished search."""

import contextlib
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TextIO

import platformdirs

from jaxrail.core.errors import InputError

Output = tuple[Path | None, Callable[[Path], Any]]


def _silence(stream: TextIO) -> None:
    """Sends a stream that has failed to the null device.

    Python would try the failed write again at each flush, and at its exit.
    """
    with contextlib.suppress(OSError), open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def log(text: str) -> None:
    """Writes to standard error, if that can be written."""
    try:
        print(text, file=sys.stderr, flush=True)
    except OSError:
        _silence(sys.stderr)


def show(text: str) -> None:
    """Writes to standard output. A reader that has had enough, as `head` does, is no fault."""
    try:
        print(text, flush=True)
    except OSError as error:
        _silence(sys.stdout)
        if not isinstance(error, BrokenPipeError):
            raise InputError(f"standard output: cannot write it: {error.strerror}") from None


def _rescue(save: Callable[[Path], Any]) -> str:
    """Saves the result in another folder.

    These folders are often on different disks. The user did not choose them, so the copy is private.
    """
    name = f"jaxrail-result-{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}.json"
    for folder in (Path.cwd, tempfile.gettempdir, lambda: platformdirs.user_state_path("jaxrail", ensure_exists=True)):
        with contextlib.suppress(OSError):
            path = Path(folder(), name)
            path.touch(mode=0o600, exist_ok=False)  # saving keeps a file's mode
            with contextlib.suppress(InputError):
                save(path)
                return f"the result is kept in {path}"
            path.unlink()
    return "the result could not be kept anywhere else"


def deliver(answer: Any, out: Path | None, others: Iterable[Output]) -> None:
    """Tries to write `out`, the summary and every other output.

    If one fails, see that the whole answer is kept, and raise.
    """
    errors: list[str] = []

    def attempt(write: Callable[[Any], Any], what: Any) -> bool:
        try:
            write(what)
        except InputError as error:
            errors.append(str(error))
            return False
        return True

    is_saved = out is not None and attempt(answer.save, out)
    attempt(show, answer.summary())
    for path, write in others:
        if path:
            attempt(write, path)
    if errors:
        for error in errors[:-1]:
            log(f"jaxrail: error: {error}")
        raise InputError(f"{errors[-1]}; {f'the result is in {out}' if is_saved else _rescue(answer.save)}")
