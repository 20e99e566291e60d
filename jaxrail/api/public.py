"""Lists the public names, which `jaxrail` imports from here at their first use."""

# ruff: noqa: F401
from jaxrail.api.baseline import baseline
from jaxrail.api.compare import Comparison, compare
from jaxrail.api.configure import make_method
from jaxrail.api.evaluate import evaluate
from jaxrail.api.feeds import load_gtfs, load_today
from jaxrail.api.front import Front, front
from jaxrail.api.instances import generate, load, save
from jaxrail.api.path import Paths, path
from jaxrail.api.result import Result, load_result
from jaxrail.api.solve import solve
from jaxrail.api.stack import Stack, stack
from jaxrail.api.stress import Stress, stress
from jaxrail.api.sweeps.sweep import plot_sweep, sweep
from jaxrail.core.errors import InputError
from jaxrail.core.pytree import static
from jaxrail.core.random import CounterRng
from jaxrail.encodings.model import Model
from jaxrail.encodings.sequences import SequenceModel
from jaxrail.encodings.trees import BeamModel
from jaxrail.kernels import kernel
from jaxrail.methods.base import Method
from jaxrail.problems.common.base import Problem
from jaxrail.problems.common.checking import Verdict
from jaxrail.problems.custom import permutation_problem
