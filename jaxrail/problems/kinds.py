"""Finds the rules of each problem, by its name."""

from jaxrail.problems.dispatch.rules import DispatchRules
from jaxrail.problems.grain.rules import GrainRules
from jaxrail.problems.lines.rules import LinesRules
from jaxrail.problems.multitrack.rules import MultitrackRules
from jaxrail.problems.network.rules import NetworkRules
from jaxrail.problems.periodic.rules import PeriodicRules
from jaxrail.problems.railway.rules import RailwayRules
from jaxrail.problems.yard.rules import YardRules

_ALL = MultitrackRules, GrainRules, LinesRules, YardRules, DispatchRules, NetworkRules, RailwayRules, PeriodicRules
RULES = {rules.kind: rules for rules in _ALL}
