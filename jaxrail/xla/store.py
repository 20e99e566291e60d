"""Keeps compiled programs on disk, and finds them without tracing.

JAX's own cache finds a program only after tracing it, which takes a warm start beyond twice the time of importing JAX.
`jax.export` saves the tracing, but needs a store like this one for what it exports.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import stat
import sys
import tempfile
import zlib
from pathlib import Path
from typing import Any

import jax
import jaxlib
import psutil
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from jaxrail.kernels import linking

_MOST_BYTES = 2**29
_DIGEST = hashlib.sha256().digest_size
_ENTRIES = "[0-9a-f]" * 2 * _DIGEST + ".program*"  # with the drafts of a process that was killed
_SOURCES = sorted(Path(__file__).parents[1].rglob("*.py"))


def source_has_changed() -> bool:
    """Says whether our source has changed since this process began.

    The code that runs may then differ from the files that name its programs.
    """
    try:
        return max(path.stat().st_ctime for path in _SOURCES) >= psutil.Process().create_time()
    except OSError:
        return True


@functools.cache
def _environment() -> str:
    """Returns all that a program depends on besides its arguments.

    That is our source, the libraries, their settings and the processor.
    """
    source = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()
    features = ""
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as lines:
        features = next((line for line in lines if line.startswith(("flags", "Features"))), "")
    names = sorted(name for name in os.environ if name.startswith(("JAX_", "XLA_")) and "CACHE" not in name)
    settings = [(name, os.environ[name]) for name in names]
    versions = sys.version, jax.__version__, jaxlib.__version__, getattr(sys.modules.get("optax"), "__version__", "")
    return repr((source, versions, settings, platform.machine(), features or platform.node()))


def _is_private(status: os.stat_result) -> bool:
    """Says whether no other user can have written it. Windows has no such modes, and keeps users' folders apart."""
    if not hasattr(os, "geteuid"):
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _open_without_waiting(path: str, flags: int) -> int:
    """Opens a store's entry, if it is a plain file.

    A pipe in the entry's place would block, and a link could lead to any file of this user's.
    """
    return os.open(path, flags | getattr(os, "O_NONBLOCK", 0) | getattr(os, "O_NOFOLLOW", 0))


def is_usable(folder: Path) -> bool:
    """Says whether the folder is this user's alone, or is still to be made."""
    try:
        return _is_private(folder.lstat())
    except FileNotFoundError:
        return True
    except OSError:
        return False


class Store:
    """An entry that is damaged, or that cannot be read or written, only means that its program is compiled again.

    An entry is code, and loading it runs that code. So only a private file in a private folder is loaded.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._loaded: dict[str, Any] = {}
        self._environment = _environment()

    def key(self, function: Any, arguments: Any, devices: list[Any], static: dict[str, Any]) -> str:
        leaves, structure = jax.tree.flatten(arguments)
        shapes = [(x.shape, str(x.dtype), x.weak_type) for x in map(jax.typeof, leaves)]
        hardware = [(device.id, device.device_kind, device.client.platform_version) for device in devices]
        parts = self._environment, function.__qualname__, str(structure), shapes, hardware, static
        return hashlib.sha256(repr(parts).encode()).hexdigest()

    def load(self, key: str, devices: list[Any]) -> Any:
        path = self._folder / f"{key}.program"
        if key not in self._loaded:
            with contextlib.suppress(Exception), open(path, "rb", opener=_open_without_waiting) as file:
                # The open file is judged, as its name may have been given to another one meanwhile.
                is_own = is_usable(self._folder) and _is_private(os.fstat(file.fileno()))
                content = file.read() if is_own else b""
                if hashlib.sha256(key.encode() + content[_DIGEST:]).digest() == content[:_DIGEST]:
                    code, takes, gives, kernels = pickle.loads(zlib.decompress(content[_DIGEST:]))
                    linking.link_all(kernels)
                    self._loaded[key] = deserialize_and_load(code, takes, gives, devices[0].client, devices)
                    path.touch()
        return self._loaded.get(key)

    def save(self, key: str, program: Any) -> None:
        self._loaded[key] = program
        with contextlib.suppress(Exception):
            code, takes, gives = serialize(program)
            content = zlib.compress(pickle.dumps((code, takes, gives, linking.kernels_of(code))), 1)
            self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if not is_usable(self._folder):
                return
            descriptor, draft = tempfile.mkstemp(prefix=f"{key}.program.", dir=self._folder)
            try:
                with open(descriptor, "wb") as file:
                    file.write(hashlib.sha256(key.encode() + content).digest() + content)
                os.replace(draft, self._folder / f"{key}.program")
            finally:
                Path(draft).unlink(missing_ok=True)
            self._drop_the_oldest()

    def _drop_the_oldest(self) -> None:
        size = 0
        for path in sorted(self._folder.glob(_ENTRIES), key=lambda path: -path.stat().st_mtime):
            if (size := size + path.stat().st_size) > _MOST_BYTES:
                path.unlink()
