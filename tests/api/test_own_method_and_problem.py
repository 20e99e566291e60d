"""Both ends are open. This file imports nothing but the public names."""

import dataclasses
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrail


@dataclasses.dataclass
class Swapper:
    """Swaps two places of the best order so far. It is neither a pytree nor hashable, and keeps a key."""

    length: int
    population: int = 16

    def init(self, key):
        return {"order": jnp.arange(self.length), "cost": 10**6, "key": key}

    def ask(self, key, state):
        places = jax.random.randint(key, (self.population, 2), 0, self.length)
        return jax.vmap(lambda pair: state["order"].at[pair].set(state["order"][pair[::-1]]))(places)

    def tell(self, key, state, genomes, costs):
        order = jnp.where(costs.min() <= state["cost"], genomes[costs.argmin()], state["order"])
        return {"order": order, "cost": jnp.minimum(costs.min(), state["cost"]), "key": key}


def test_an_own_method_gets_limits_progress_history_checkpoints_and_the_checker(tmp_path):
    problem = jaxrail.load("ta001")
    reports = []
    result = jaxrail.solve(problem, Swapper(20), generations=30, on_progress=reports.append)
    assert (result.method, result.stopped_by, result.evaluations) == ("Swapper", "generations", 30 * 16)
    assert result.history.best[0] > result.cost == reports[-1].cost == problem.check(result.schedule).cost
    jaxrail.solve(problem, Swapper(20), generations=9, checkpoint=tmp_path)
    resumed = jaxrail.solve(problem, Swapper(20), generations=30, checkpoint=tmp_path, devices=3)
    assert resumed.history.best.tolist() == result.history.best.tolist()
    result.save(tmp_path / "result.json")
    assert jaxrail.load_result(problem, tmp_path / "result.json").parameters["length"] == 20


def test_a_subclass_of_method_may_define_the_public_verbs():
    class Blind(jaxrail.Method):
        def init(self, key):
            return None

        def ask(self, key, state):
            return jax.random.permutation(key, jnp.tile(jnp.arange(10), (self.population, 1)), 1, independent=True)

        def tell(self, key, state, genomes, costs):
            return None

    method = Blind(model=jaxrail.load("wang-2").model, population=5)
    info = method.advance(jax.random.fold_in(jax.random.key(0), 0), None, 0)[1]
    assert jaxrail.solve("wang-2", method, generations=1).cost == info.best_cost


@pytest.mark.parametrize(
    ("function", "replacement", "cause"),
    [
        ("ask", lambda key, state: jnp.zeros((3, 10), int), r"Swapper.ask returns must have shape \(16, 10\)"),
        ("ask", lambda key, state: jnp.zeros((16, 10)), "must be integers"),
        ("ask", lambda key, state: jnp.zeros((16, 10), int), "best genome of Swapper is not valid.*T1 has 10 rows"),
        ("tell", lambda key, state, genomes, costs: np.asarray(costs), "must use jax.numpy"),
        ("tell", lambda key, state, genomes, costs: costs, "must return a state shaped like init's"),
    ],
)
def test_a_fault_in_an_own_method_is_named(function, replacement, cause):
    method = Swapper(10)
    setattr(method, function, replacement)
    with pytest.raises(jaxrail.InputError, match=cause):
        jaxrail.solve("wang-2", method, generations=1)


@dataclasses.dataclass
class Crossing:
    train: str
    enter: int
    leave: int


class BridgeOrder(jaxrail.SequenceModel):
    minutes: jax.Array

    @property
    def length(self):
        return len(self.minutes)

    def scaled_cost(self, order):
        return self.minutes[order].cumsum().sum()


class Bridge(jaxrail.Problem):
    """Trains cross one at a time. The cost is the sum of the times at which they leave."""

    kind = "bridge"
    row_type = Crossing

    def __init__(self, minutes):
        super().__init__(minutes)
        self.model = BridgeOrder(minutes=jnp.array(list(minutes.values())))

    def tabulate(self, model, genome):
        trains = np.array(list(self.instance))[genome]
        leaves = np.cumsum(model.minutes[genome])
        return [Crossing(str(train), leave - self.instance[train], leave) for train, leave in zip(trains, leaves)]

    def judge(self, rows):
        broken = [f"{a.train} meets {b.train}" for a, b in itertools.pairwise(rows) if b.enter < a.leave]
        broken += [f"{row.train} is too quick" for row in rows if row.leave - row.enter < self.instance[row.train]]
        return jaxrail.Verdict(None, tuple(broken)) if broken else jaxrail.Verdict(sum(row.leave for row in rows))


MINUTES = {"Coal": 9, "Mail": 2, "Ore": 7, "Local": 4}


@pytest.mark.parametrize("method", ["auto", "eda", "enumerate", Swapper(4)], ids=str)
def test_an_own_problem_is_solved_checked_and_stored(method, tmp_path):
    problem = Bridge(MINUTES)
    options = {"population": 24} if isinstance(method, str) else {}
    result = jaxrail.solve(problem, method, generations=5, devices=1, checkpoint=tmp_path, **options)
    assert (result.cost, [row["train"] for row in result.schedule]) == (43, ["Mail", "Local", "Ore", "Coal"])
    assert "cost: 43" in result.summary()
    result.save(tmp_path / "result.json")
    result.save_csv(tmp_path / "schedule.csv")
    for name in ("result.json", "schedule.csv"):
        assert jaxrail.load_result(problem, tmp_path / name).schedule == result.schedule
    with pytest.raises(jaxrail.InputError, match="another instance"):
        jaxrail.solve(Bridge(MINUTES | {"Ore": 8}), method, checkpoint=tmp_path, **options)


def test_an_own_model_that_is_no_order():
    class Choice(jaxrail.Model):
        minutes: jax.Array
        platforms: int = jaxrail.static()

        cost_dtype = jnp.float32

        def scaled_cost(self, genome):
            return jnp.zeros(self.platforms).at[genome].add(self.minutes).max()

        def random_genome(self, rng):
            return rng.below(jnp.arange(len(self.minutes)), self.platforms)

        def neighbour(self, rng, genome):
            return genome.at[rng.below(0, len(genome))].set(rng.below(1, self.platforms))

    class Platforms(jaxrail.Problem):
        row_type = dataclasses.make_dataclass("Stop", [("minutes", float), ("platform", int)])
        model = Choice(minutes=jnp.array([2.5, 4, 1.5, 3, 1]), platforms=3)

        def tabulate(self, model, genome):
            return [self.row_type(*row) for row in zip(model.minutes, genome)]

        def judge(self, rows):
            return jaxrail.Verdict(max(sum(row.minutes for row in rows if row.platform == n) for n in range(3)))

    assert jaxrail.solve(Platforms(), generations=5).cost == 4
    with pytest.raises(jaxrail.InputError, match="choose from: auto, anneal"):
        jaxrail.solve(Platforms(), "eda")


def test_a_fault_in_an_own_problem_is_named():
    class Strict(Bridge):
        def judge(self, rows):
            return jaxrail.Verdict(None, ("the bridge is closed",))

    with pytest.raises(jaxrail.InputError, match=r"checker of Strict disagree.*the bridge is closed"):
        jaxrail.solve(Strict(MINUTES), "enumerate", population=24)
    with pytest.raises(jaxrail.InputError, match=r"returns float32.*set `cost_dtype"):
        jaxrail.solve(Bridge({"Mail": 2.5}))
