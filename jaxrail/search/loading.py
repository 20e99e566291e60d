"""From a name, a path or a dictionary to a problem."""

import inspect
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import msgspec

from jaxrail.core.errors import InputError, located, require, unknown
from jaxrail.formats import bundled, files, taillard
from jaxrail.methods.parameters import parse_number
from jaxrail.problems.base import Problem
from jaxrail.problems.schema import FORMAT, parse
from jaxrail.search.catalogue import PROBLEMS

Source = Problem | files.PathLike | Mapping[str, Any]


def load(source: Source) -> Problem:
    """Load a bundled instance by name, a file, or a dictionary in the JSON form.

    `FILE:3` is the third instance of one of Taillard's files. Raises InputError for bad input.
    """
    if isinstance(source, Problem):
        return source
    if isinstance(source, Mapping):
        return _build(msgspec.to_builtins(dict(source), enc_hook=_as_list))
    require(isinstance(source, str | os.PathLike), f"cannot load an instance from a {type(source).__name__}")
    name = os.fspath(source)
    with located(name):
        if name in bundled.names() and not os.path.isfile(name):
            return _build(bundled.read(name))
        return _build(_read(name))


def _as_list(array: Any) -> Any:
    require(hasattr(array, "tolist"), f"an instance cannot hold a {type(array).__name__}")
    return array.tolist()


def _read(name: str) -> dict[str, Any]:
    choice = None
    if not os.path.exists(name) and (numbered := re.fullmatch(r"(.+):([0-9]{1,9})", name)):
        name, choice = numbered[1], int(numbered[2])
    if not os.path.exists(name):
        raise InputError(f"no such file, and {unknown('bundled instance', name, bundled.names())}")
    text = files.decode(files.read_bytes(name))
    if taillard.recognises(text):
        return taillard.read(text, Path(name).stem, choice)
    require(choice is None, "only Taillard's files hold numbered instances")
    return {"name": Path(name).stem} | files.parse_json(text)


def _build(data: dict[str, Any]) -> Problem:
    files.require_format(data, FORMAT)
    require("problem" in data, "missing required field `problem`")
    require("schedule" not in data or "status" not in data, "this is a result, where an instance belongs")
    if not isinstance(data["problem"], str) or data["problem"] not in PROBLEMS:
        raise unknown("problem", data["problem"], PROBLEMS)
    problem = PROBLEMS[data["problem"]]
    return problem(parse(data, problem.instance_type))


def generate(problem: str, **sizes: Any) -> Problem:
    """A random instance. `jaxrail generate PROBLEM --help` lists each problem's sizes."""
    if problem not in PROBLEMS:
        raise unknown("problem", problem, PROBLEMS)
    generator = PROBLEMS[problem].generator
    known = inspect.signature(generator).parameters
    for name, value in sizes.items():
        if name not in known:
            raise unknown("size", name, known)
        low, high = (0, 2**32 - 1) if name == "seed" else (1, 10_000)
        sizes[name] = parse_number(name, value, int, low, high)
    return load(generator(**sizes))
