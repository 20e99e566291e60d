"""Compiled programs on disk. JAX's own cache finds a program only after tracing it, which takes seconds."""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import sys
import tempfile
import zlib
from pathlib import Path
from typing import Any

import jax
import jaxlib
from jax.experimental.serialize_executable import deserialize_and_load, serialize

_MOST_BYTES = 2**29
_DIGEST = hashlib.sha256().digest_size


@functools.cache
def _surroundings() -> str:
    """All but its arguments that a program depends on: our source, the libraries, their settings and the processor."""
    package, source = Path(__file__).parents[1], hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        source.update(path.read_bytes())
    features = ""
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as lines:
        features = next((line for line in lines if line.startswith(("flags", "Features"))), "")
    settings = sorted(
        item for item in os.environ.items() if item[0].startswith(("JAX_", "XLA_")) and "CACHE" not in item[0]
    )
    versions = sys.version, jax.__version__, jaxlib.__version__, getattr(sys.modules.get("optax"), "__version__", "")
    return repr((source.hexdigest(), versions, settings, platform.machine(), features or platform.node()))


class Store:
    """An entry that is damaged, or that cannot be read or written, only means that its program is compiled again."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._loaded = folder, dict[str, Any]()

    def key(self, function: Any, arguments: Any, devices: list[Any], static: dict[str, Any]) -> str:
        leaves, structure = jax.tree.flatten(arguments)
        shapes = [(x.shape, str(x.dtype), x.weak_type) for x in map(jax.typeof, leaves)]
        hardware = [(device.id, device.device_kind, device.client.platform_version) for device in devices]
        name = function.__module__, function.__qualname__
        return hashlib.sha256(
            repr((_surroundings(), name, str(structure), shapes, hardware, static)).encode()
        ).hexdigest()

    def load(self, key: str, devices: list[Any]) -> Any:
        path = self._folder / f"{key}.program"
        if key not in self._loaded:
            with contextlib.suppress(Exception):
                content = path.read_bytes()
                if hashlib.sha256(key.encode() + content[_DIGEST:]).digest() == content[:_DIGEST]:
                    code, takes, gives = pickle.loads(zlib.decompress(content[_DIGEST:]))
                    self._loaded[key] = deserialize_and_load(code, takes, gives, devices[0].client, devices)
                    path.touch()
        return self._loaded.get(key)

    def save(self, key: str, program: Any) -> None:
        self._loaded[key] = program
        with contextlib.suppress(Exception):
            content = zlib.compress(pickle.dumps(serialize(program)), 1)
            self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            with tempfile.NamedTemporaryFile(dir=self._folder, suffix=".part", delete=False) as draft:
                draft.write(hashlib.sha256(key.encode() + content).digest() + content)
            os.replace(draft.name, self._folder / f"{key}.program")
            self._drop_the_oldest()

    def _drop_the_oldest(self) -> None:
        size = 0
        for entry in sorted(os.scandir(self._folder), key=lambda entry: -entry.stat().st_mtime):
            if (size := size + entry.stat().st_size) > _MOST_BYTES:
                os.remove(entry.path)
