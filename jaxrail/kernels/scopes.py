"""Tracks which values are still needed, and so which buffers may be overwritten."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from jaxrail.kernels.code import Code
from jaxrail.kernels.program import Var
from jaxrail.kernels.values import Buffer, Value


@dataclass
class Scope:
    """The values of one body, or those that a rule holds."""

    values: dict[Any, Value]
    last_use: dict[Any, int]
    depth: int  # of loops and branches
    position: int = -1  # of the step that is being emitted


class Scopes:
    def __init__(self, code: Code) -> None:
        self.code = code
        self.homes: dict[Var, Value] = {}  # of the tables, and of the results that a scan may write directly
        self._open: list[Scope] = []
        self._depth = 0

    @contextlib.contextmanager
    def _opened(self, scope: Scope) -> Iterator[Scope]:
        self._open.append(scope)
        yield scope
        self._open.pop()

    @contextlib.contextmanager
    def of_body(self, last_use: dict[Var, int]) -> Iterator[Scope]:
        self._depth += 1
        with self._opened(Scope({}, last_use, self._depth)) as scope:
            yield scope
        self._depth -= 1

    @contextlib.contextmanager
    def holding(self, values: Sequence[Value]) -> Iterator[dict[int, Value]]:
        """Makes these values count as needed. Take them from the result, as a copy may have replaced one."""
        last_use = dict.fromkeys(range(len(values)), 0)
        with self._opened(Scope(dict(enumerate(values)), last_use, self._depth)) as scope:
            yield scope.values

    def _readers(self, buffers: frozenset[Buffer]) -> list[tuple[Scope, Any]]:
        """Returns the values that read these buffers, and are needed after the present step."""
        return [
            (scope, name)
            for scope in self._open
            for name, value in scope.values.items()
            if value.reads & buffers and scope.last_use[name] > scope.position
        ]

    def claim(self, value: Value) -> Value:
        """Returns a buffer with these contents that nothing else will read: the value's own, or else a copy."""
        if not value.is_owner:
            return self.code.copy(value)
        readers = self._readers(value.reads)
        # Small readers get copies of their own. One outside this loop or branch cannot, as the code may not run once.
        if any(scope.depth < self._depth or scope.values[name].size >= value.size for scope, name in readers):
            return self.code.copy(value)
        for scope, name in readers:
            scope.values[name] = self.code.copy(scope.values[name])
        return value

    def detach_views(self, owners: Sequence[Value]) -> None:
        """Copies what still reads parts of these buffers, so that a branch may update them in place."""
        for owner in owners:
            for scope, name in self._readers(owner.reads):
                if scope.depth == self._depth and scope.values[name].size < owner.size:
                    scope.values[name] = self.code.copy(scope.values[name])

    def stored(self, value: Value, operands: Sequence[Value]) -> Value:
        """Returns the value in memory: over an operand that is finished with, if there is one."""
        for old in operands:
            fits = old.is_owner and old.shape == value.shape and old.dtype == value.dtype
            if fits and not old.reads & value.shifted and not self._readers(old.reads):
                self.code.write(old, value)
                return old
        return self.code.copy(value)
