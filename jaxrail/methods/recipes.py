"""Our own searches are put together here from their parts.

Each function takes the `model` and the `population` that every `Method` has, and gives the parts their defaults.
"""

from typing import Any

from jaxrail.methods.chains.cooling import Geometric, Reheating
from jaxrail.methods.chains.large_neighbourhood import Reinsertions
from jaxrail.methods.chains.method import Chains
from jaxrail.methods.chains.moves import LongRuns, ShortRuns
from jaxrail.methods.chains.selection import Resample, Restart
from jaxrail.methods.then import DecisionPass, SequencePasses, Then

UNBOUND: dict[str, Any] = {"model": None, "population": 0}


def anneal(**binding: Any) -> Chains:
    """Chains cool from a constructed start. Those that fall far behind restart from the cheapest one.

    A generation is `steps` steps of the problem's local search. At progress p, from 0 to 1, a move is accepted with
    probability

        min(1, exp(-(new cost - cost) / T)),    T = unit * initial * (final / initial) ** p

    where `unit` is the change in cost of a typical move.

    References:
        Kirkpatrick, Gelatt and Vecchi, Optimization by simulated annealing, Science 220, 1983.

    Examples:
        >>> jaxrail.solve("wang-2", "anneal", population=4, initial_temperature=0.5).cost
        70
    """
    return Chains(moves=LongRuns(), cooling=Geometric(), select=Restart(), **binding)


def wide(**binding: Any) -> Chains:
    """Many chains anneal side by side. Before each round, copies of cheap chains replace the most expensive ones.

    A generation is `rounds` rounds of `steps` steps, each of `tries` moves, accepted as in `anneal`. Of n chains,
    k = (1 - cull) * n stay, and each of the others copies the chain of rank

        floor(k * u ** 2),    u uniform in (0, 1).

    References:
        Hukushima and Iba, Population annealing and its application to a spin glass, AIP Conference Proceedings
        690, 2003.

    Examples:
        >>> jaxrail.solve("wang-2", "wide", population=16, cull=0.25).cost
        70
    """
    return Chains(moves=ShortRuns(), cooling=Geometric(), select=Resample(), **binding)


def reheat(**binding: Any) -> Chains:
    """It is `wide` for `first_share` of the run. After that, each generation heats and cools parts of the leader.

    A part keeps its new form unless that costs more, so each has the best of many coolings. In round r of n,

        T = unit * initial * (final / initial) ** (r / (n - 1)).

    References:
        Shaw, Using constraint programming and local search methods to solve vehicle routing problems, CP 1998.

    Examples:
        >>> jaxrail.solve("yard-day", "reheat", generations=4, steps=100).status
        'feasible'
    """
    return Chains(moves=ShortRuns(), cooling=Reheating(), select=Resample(), **binding)


def resample(**binding: Any) -> Chains:
    """It is the population annealing of `wide`, on a network: each chain has a whole schedule of its own.

    A move removes a few trains and inserts them again. Who meets whom, and where, freezes early in a cooling, and in
    one of many ways. Selection follows the best of them, where a single schedule has to keep the one that it met.
    A longer run has more generations, so by default it culls less in each:

        cull = min(0.15, 8 / seconds).

    References:
        Hukushima and Iba, Population annealing and its application to a spin glass, AIP Conference Proceedings
        690, 2003.

    Examples:
        >>> jaxrail.solve("network-demo", "resample", population=4, steps=10, generations=2).status
        'feasible'
    """
    return Chains(moves=Reinsertions(), cooling=Geometric(), select=Resample(), **binding)


def beam_anneal(**binding: Any) -> Then:
    return Then(beam=SequencePasses(), chains=anneal(**UNBOUND), **binding)


def beam_wide(**binding: Any) -> Then:
    return Then(beam=SequencePasses(), chains=wide(**UNBOUND), **binding)


def decision_beam_anneal(**binding: Any) -> Then:
    return Then(beam=DecisionPass(), chains=anneal(**UNBOUND), **binding)


def decision_beam_wide(**binding: Any) -> Then:
    return Then(beam=DecisionPass(), chains=wide(**UNBOUND), **binding)
