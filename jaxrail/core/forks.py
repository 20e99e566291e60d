"""JAX's threads do not survive a fork, so a child process that used them would wait for ever."""

import os
import sys

from jaxrail.core.errors import require

_lost_threads = False


def _note_fork() -> None:
    global _lost_threads
    bridge = sys.modules.get("jax._src.xla_bridge")  # no public function tells whether JAX has started
    _lost_threads |= bool(getattr(bridge, "_backends", None))


def watch() -> None:
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_note_fork)


def require_own_threads() -> None:
    advice = 'start the workers with multiprocessing.get_context("spawn"), or use `jaxrail.sweep`'
    require(not _lost_threads, f"this process was forked from one in which JAX had started, and would hang; {advice}")
