"""Holds a user's function as a part of a compiled program, which must never outlive what the function depends on."""

import dataclasses
import hashlib
import inspect
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal, jaxprs_in_params

from jaxrail.core.errors import InputError, require

_HARMLESS = 1e-4  # rounding, as a share of the range of an array's values


def traced(function: Callable[..., Any], *arguments: Any) -> Any:
    """Returns the function's closed jaxpr as of now.

    JAX remembers the trace of a function that it has seen, so this one is new.
    """
    return jax.make_jaxpr(lambda *arguments: jax.numpy.asarray(function(*arguments)))(*arguments)


def constants(closed: Any) -> Iterator[Any]:
    """Yields all that a traced function has closed over, or holds as a number."""
    yield from getattr(closed, "consts", ())
    for equation in getattr(closed, "jaxpr", closed).eqns:
        yield from (variable.val for variable in equation.invars if isinstance(variable, Literal))
        yield from (constant for value in equation.params.values() for constant in getattr(value, "consts", ()))
        for inner in jaxprs_in_params(equation.params):
            yield from constants(inner)


def as_array(value: Any) -> np.ndarray:
    is_key = hasattr(value, "dtype") and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)
    return np.asarray(jax.random.key_data(value) if is_key else value)


def fingerprint(closed: Any) -> bytes:
    """Returns a digest that changes with any operation or number of the function."""
    digest = hashlib.sha256(str(closed).encode())
    for constant in constants(closed):
        digest.update(as_array(constant).tobytes())
    return digest.digest()


@dataclasses.dataclass(frozen=True, eq=False)
class Function:
    """A static field. Programs are shared only while the same function computes the same; it need not be hashable."""

    call: Callable[..., Any]
    fingerprint: bytes

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Function) or self.fingerprint != other.fingerprint:
            return False
        return self.call is other.call or (inspect.ismethod(self.call) and self.call == other.call)


def require_32_bits(value: Any, whose: str) -> None:
    """Integers must fit. Floats are rounded, and refused where that blurs the differences between them."""
    array = as_array(value)
    if array.dtype.kind in "iuO":
        narrow = np.uint32 if array.dtype.kind == "u" else np.int32
        fits = ((np.iinfo(narrow).min <= array) & (array <= np.iinfo(narrow).max)).all()
        require(fits, f"{whose} an integer beyond 32 bits; use a coarser unit, or floats")
    elif array.dtype == np.float64 and (finite := array[np.isfinite(array)]).size > 1:
        with np.errstate(over="ignore"):
            errors = np.abs(finite.astype(np.float32) - finite)
        is_blurred = errors.max() > _HARMLESS * np.ptp(finite) > 0
        if is_blurred or (
            errors.any()
            and not (finite % 1).any()
            and len(np.unique(finite.astype(np.float32))) < len(np.unique(finite))
        ):
            worst = finite[errors.argmax()]
            rounded = (
                f"{whose} floats that the search would round to 32 bits, such as {worst:.15g}, by {errors.max():.3g}"
            )
            raise InputError(f"{rounded}; subtract a common offset, or use a coarser unit")
