"""The wide search on a network: remove a few trains that block each other, insert each again, and re-time."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrail.core.random import CounterRng
from jaxrail.encodings.chains import accepts
from jaxrail.encodings.merging import Effort, Footprint, MergingModel
from jaxrail.problems.network import blockers, insertion, retiming
from jaxrail.problems.network.graphs import FAR, Graphs, Train
from jaxrail.problems.network.routes import cost_of, route_through
from jaxrail.problems.network.schedule import Draft, Schedule, add, copy_touched, from_starts, of_visits, without
from jaxrail.problems.ticks import NEVER
from jaxrail.xla.calls import draw_one_by_one, unfused
from jaxrail.xla.indexing import at, first_least, least, put, running, total_by_halves
from jaxrail.xla.loops import while_active

_AFTER_FIRST = 8  # moves that may follow the first schedule in its generation, as someone is waiting for it
_PUNCTUAL = 0.2  # how often a move starts from a train that others do not delay, beside one with a typical wait
_POLITE = 0.15  # odds of an insertion that pushes nobody
_PUSH_WEIGHT = 4.0  # the most that a tick of pushing counts for, beside one of waiting
_NOISE = 0.02  # the most that chance adds to the cost of an operation, in typical waits


class _Unpacked(NamedTuple):
    schedule: Schedule
    shares: Array  # float32[trains]: running shares of the moves, for the trains in the order in which they enter


class _Inserting(NamedTuple):
    draft: Draft
    turns: Array  # int32[trains]: the least is next; NEVER for a train that is in the schedule
    last: Array  # int32[]: the train that was tried last
    goes_on: Array  # bool[]
    failed: Array  # bool[]


class _Chain(NamedTuple):
    kept: Schedule
    draft: Schedule  # the same between moves
    first_turns: Array  # int32[trains]
    moves: Array  # int32[]


def _is_complete(starts: Array) -> Array:
    return starts[0, 1] >= 0


class Rebuilding(MergingModel):
    """A genome is the tick at which each train starts each node of its graph, or -1."""

    graphs: Graphs
    by_entry: Array  # int32[trains]: in the order in which they take their first resource
    first_turns: Array  # int32[trains]: in which they are inserted into an empty schedule
    rates: Array  # float32[trains]: the cost of a tick of delay
    lone_costs: Array  # float32[trains]
    typical_wait: Array  # int32[]: ticks
    typical_cost: Array  # float32[]: of such a wait

    cost_dtype = jnp.float32
    cpu_chunk = 4

    @property
    def genome_shape(self) -> tuple[int, ...]:
        return self.graphs.trains.release.shape

    def blank_genome(self) -> Array:
        return jnp.full(self.genome_shape, -1, jnp.int32)

    def temperature_unit(self) -> Array:
        return self.typical_cost

    def trusted_cost(self, genome: Array) -> Array:
        costs = jax.vmap(cost_of, (None, 0, 0, 0))(self.graphs, self.graphs.trains, genome >= 0, genome)
        return jnp.where(_is_complete(genome), total_by_halves(costs), jnp.inf)

    def scaled_cost(self, genome: Array) -> Array:
        _, timings, links = from_starts(self.graphs, genome)
        is_own = self.graphs.train_of(links.before) == jnp.arange(len(genome))[:, None]
        in_turn = is_own | (of_visits(timings.free, links.before) <= timings.enter)
        is_valid = in_turn.all() & jax.vmap(_keeps_to_its_graph)(self.graphs.trains, genome).all()
        return jnp.where(is_valid, self.trusted_cost(genome), jnp.inf)

    def footprint(self, before: Array, after: Array) -> Footprint:
        trains, leaves = (
            self.graphs.trains,
            jax.vmap(_next_starts)(jnp.stack([before, after]).reshape(-1, before.shape[1])),
        )
        left, leaves = leaves.reshape(2, *before.shape)
        is_new = ((after >= 0) & ((after != before) | (leaves != left)))[..., None]
        spans = jnp.stack(jnp.broadcast_arrays(after[..., None], -leaves[..., None] - trains.clearing), axis=-1)
        hulls = jnp.full((self.graphs.resources, 2), NEVER, jnp.int32)
        first, last = hulls.at[trains.resources].min(jnp.where(is_new[..., None], spans, NEVER))[:-1].T
        return Footprint((after != before).any(axis=1), first, -last)

    def unpack(self, genome: Array) -> _Unpacked:
        schedule = from_starts(self.graphs, genome)
        excess = jnp.maximum(schedule.timings.cost - self.lone_costs, 0) / self.typical_cost
        weights = jnp.where(self.graphs.trains.nodes > 0, jnp.sqrt(excess) + _PUNCTUAL, 0)
        shares = running(jnp.add, jnp.ceil(64 * jnp.minimum(weights, 64)).astype(jnp.int32)[self.by_entry])
        return _Unpacked(schedule, shares / shares[-1])

    def improve(self, rngs: CounterRng, unpacked: _Unpacked, focus: Array, effort: Effort) -> Array:
        return draw_one_by_one(_improve_alone, (self, unpacked, effort), rngs, focus)

    def _manner(self, rng: CounterRng, train: Array, most_push: Array) -> insertion.Manner:
        rate, share = self.typical_cost / self.typical_wait, jnp.maximum(rng.uniform(0) * (1 + _POLITE) - _POLITE, 0)
        return insertion.Manner(
            push=jnp.minimum(share * most_push * self.typical_wait, FAR // 2).astype(jnp.int32),
            own_rate=jnp.maximum(at(self.rates, train), rate / 16),  # a train without a cost should hurry too
            push_rate=rate * _PUSH_WEIGHT * rng.uniform(1),
            noise=self.typical_cost * _NOISE * rng.uniform(2) ** 4,
        )

    def _inserted(self, rng: CounterRng, draft: Draft, turns: Array, most_push: Array) -> _Inserting:
        """Each round inserts a train, and pushes others. A last one moves up all that the move has touched."""
        graphs, trains = self.graphs, jnp.arange(len(turns))

        def one_round(active: Array, state: _Inserting) -> _Inserting:
            train, turn = unfused(first_least, state.turns)
            inserts = active & (turn < NEVER)
            train = jnp.where(inserts, train, graphs.spare_train)
            graph, step = unfused(Graphs.train, graphs, train), rng.fold_in(train)
            manner = unfused(Rebuilding._manner, self, step, train, most_push)
            way = insertion.best_way(graphs, state.draft.schedule, step.fold_in(0), graph, manner)
            draft = add(graphs, state.draft, train, unfused(route_through, graphs, graph, way.used), way.instants)

            is_stuck = inserts & ~way.found
            due = active & ~is_stuck & jnp.where(inserts, trains == train, draft.touched.trains)
            draft, is_late = retiming.retime(graphs, draft, due, only_later=inserts)
            failed, last = state.failed | is_late | is_stuck, jnp.where(inserts, train, state.last)
            return _Inserting(draft, put(state.turns, train, NEVER), last, inserts & ~failed, failed)

        start = _Inserting(draft, turns, jnp.int32(0), least(turns) < NEVER, jnp.bool_(False))
        return while_active(lambda state: state.goes_on, one_round, start, block=1)

    def _move(self, rng: CounterRng, active: Array, chain: _Chain, train: Array, effort: Effort) -> _Chain:
        """Without a schedule, the move inserts all trains. One that finds no way goes first the next time."""
        is_first = ~unfused(_is_complete, chain.draft.timings.starts)
        chosen = blockers.turns_around(
            self.graphs, chain.draft, rng.fold_in(0), train, effort.remove, self.typical_wait
        )
        turns = jnp.where(active, jnp.where(is_first, chain.first_turns, chosen), NEVER)
        opened = without(self.graphs, chain.draft, ~is_first & (turns < NEVER))
        (draft, touched), left, last, _, failed = self._inserted(rng.fold_in(1), opened, turns, effort.push)

        rise = unfused(lambda new, old: total_by_halves(new - old), draft.timings.cost, chain.kept.timings.cost)
        accepted = ~failed & (is_first | accepts(rise, jnp.float32(0), effort.temperature, rng.exponential(0)))
        kept = copy_touched(accepted, draft, chain.kept, touched)
        draft = copy_touched(~accepted, kept, draft, touched)

        inserted = total_by_halves((turns != left).astype(jnp.int32))
        more = is_first * jnp.where(failed, inserted // 4, jnp.maximum(effort.moves - chain.moves - _AFTER_FIRST, 0))
        first_turns = put(chain.first_turns, last, least(chain.first_turns) - 1)
        return _Chain(kept, draft, first_turns, chain.moves + active * (1 + more))


def _improve_alone(shared: tuple[Rebuilding, _Unpacked, Effort], rng: CounterRng, focus: Array) -> Array:
    model, (schedule, shares), effort = shared

    def move(active: Array, chain: _Chain) -> _Chain:
        step = rng.fold_in(chain.moves)
        point = (focus[0] + focus[1] * step.uniform(1)) % 1
        train = at(model.by_entry, first_least((shares <= point).astype(jnp.int32))[0])
        return model._move(step, active, chain, train, effort)

    start = _Chain(schedule, schedule, model.first_turns, jnp.int32(0))
    return while_active(lambda chain: chain.moves < effort.moves, move, start, block=1).kept.timings.starts


def _next_starts(starts: Array) -> Array:
    """For each node, when the next used one starts."""
    return running(jnp.minimum, jnp.append(jnp.where(starts >= 0, starts, FAR)[1:], FAR)[::-1], FAR)[::-1]


def _keeps_to_its_graph(train: Train, starts: Array) -> Array:
    nodes, used = jnp.arange(len(starts)), starts >= 0
    previous = jnp.append(0, running(jnp.maximum, nodes * used)[:-1])
    tails, heads = train.arc.T
    is_reached = jnp.zeros_like(used).at[heads].max(previous[heads] == tails) & (nodes > 0)
    ready = jnp.maximum(starts[previous] + train.duration[previous], train.release)
    in_time = (ready <= starts) & (starts <= train.deadline)
    return (~used | (is_reached & in_time)).all() & ((train.nodes == 0) | used[train.nodes - 1])
