"""Every experiment, or those whose names start with the words given. Writes tidy CSV, plots and machine.json."""

from experiments import dispatch, grain, lines, multitrack, network, rivals, scaling, yard
from experiments.common import main

MODULES = multitrack, grain, lines, yard, dispatch, network, scaling, rivals

main({f"{m.__name__.split('.')[-1]}-{name}": part for m in MODULES for name, part in m.PARTS.items()}, __doc__)
