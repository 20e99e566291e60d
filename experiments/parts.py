"""Every experiment, by name."""

from importlib import import_module

from experiments.common import Part

_PROBLEMS = "multitrack", "grain", "lines", "yard", "dispatch", "network", "railway", "periodic"
_MODULES = *_PROBLEMS, "bundled", "planning", "wide", "beam", "gpu", "scaling", "own", "rivals"

PARTS: dict[str, Part] = {
    f"{module}-{name}": part
    for module in _MODULES
    for name, part in import_module(f"experiments.{module}").PARTS.items()
}
