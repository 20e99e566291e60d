"""Every experiment, or those whose names start with the words given. Writes tidy CSV, plots and machine.json."""

from experiments import (
    beam,
    dispatch,
    gpu,
    gpu_model,
    grain,
    lines,
    multitrack,
    network,
    planning,
    railway,
    releases,
    rivals,
    scaling,
    wide,
    yard,
)
from experiments.common import main

PROBLEMS = multitrack, grain, lines, yard, dispatch, network, railway
MODULES = *PROBLEMS, planning, wide, beam, gpu, scaling, rivals, releases

gpu_model.allow_without_driver()
main({f"{m.__name__.split('.')[-1]}-{name}": part for m in MODULES for name, part in m.PARTS.items()}, __doc__)
