"""A released name warns, at the user's line, and names its successor. A user's own names are left alone."""

import jax
import jax.numpy as jnp
import pytest

import jaxrail

KEY, ORDER = jax.random.key(0), jnp.arange(10)
MODEL, METHOD = jaxrail.load("wang-2").model, jaxrail.make_method("wang-2", "anneal", population=2)
RNG = jaxrail.CounterRng.from_key(KEY, 3)


@pytest.mark.parametrize(
    ("old", "new", "successor"),
    [
        (lambda: MODEL.price(ORDER), lambda: MODEL.scaled_cost(ORDER), "scaled_cost"),
        (lambda: MODEL.prices(ORDER[None]), lambda: MODEL.scaled_costs(ORDER[None]), "scaled_costs"),
        (lambda: MODEL.price_dtype, lambda: MODEL.cost_dtype, "cost_dtype"),
        (lambda: MODEL.to_price(2.0), lambda: MODEL.to_scaled(2.0), "to_scaled"),
        (lambda: MODEL.heat(), lambda: MODEL.temperature_unit(), "temperature_unit"),
        (lambda: METHOD.hot, lambda: METHOD.initial_temperature, "initial_temperature"),
        (lambda: METHOD.replace(cold=7.0).final_temperature, lambda: 7.0, "final_temperature"),
        (lambda: jaxrail.make_method("wang-2", "wide", hot=7).initial_temperature, lambda: 7, "initial_temperature"),
        (lambda: METHOD.init(KEY).told, lambda: 0, "generation"),
        (lambda: RNG.fork(1).seed, lambda: RNG.fold_in(1).seed, "fold_in"),
        (lambda: jaxrail.CounterRng.of(KEY, 3).keys, lambda: RNG.keys, "from_key"),
        (lambda: jaxrail.CounterRng(lanes=RNG.keys, seed=RNG.seed).bits(0), lambda: RNG.bits(0), "keys"),
    ],
)
def test_a_released_name_gives_what_its_successor_gives(old, new, successor):
    with pytest.warns(DeprecationWarning, match=f"use `{successor}`") as caught:
        found = old()
    assert (found == new(), caught[0].filename) == (True, __file__)


@pytest.mark.filterwarnings("default:`.*` is deprecated")
def test_the_command_line_shows_the_warning(cli):
    status, _, err = cli("solve", "wang-2", "--generations", 1, "--set", "hot=1")
    assert (status, "`hot` is deprecated; use `initial_temperature`" in err) == (0, True)


@pytest.mark.parametrize("name", ["network-demo", "wang-2"])
def test_either_name_of_a_temperature_chooses_the_same_method(name):
    with pytest.warns(DeprecationWarning, match="hot"):
        old = jaxrail.make_method(name, hot=1)
    assert type(old) is type(jaxrail.make_method(name, initial_temperature=1)) is type(jaxrail.make_method(name))


def test_a_model_written_for_the_released_names_is_used_by_them():
    with pytest.warns(DeprecationWarning, match="is deprecated"):

        class Old(jaxrail.SequenceModel):
            length, price_dtype = 10, jnp.float32

            def price(self, order):
                return order[0] / 2

        class Hotter(Old):
            def heat(self):
                return 3 * super().heat()

    assert (Old().cost(ORDER[::-1]), Old.cost_dtype) == (4.5, jnp.float32)
    with pytest.warns(DeprecationWarning, match="heat"):
        assert Hotter().temperature_unit() == 3 * Old().temperature_unit() > 0


def test_a_users_own_members_may_have_those_names():
    class Tickets(jaxrail.SequenceModel):
        price: jax.Array
        length = 10

        def prices(self):
            return 2 * self.price

        def heat(self, degrees):
            return degrees + 1

        def scaled_cost(self, order):
            return self.prices()[order[0]]

    model = Tickets(price=ORDER)
    assert model.scaled_costs(jnp.stack([ORDER, ORDER[::-1]])).tolist() == [0, 18]
    assert (model.temperature_unit() > 0, model.heat(1), model.replace(price=-ORDER).prices()[1]) == (True, 2, -2)
    with pytest.raises(TypeError, match="price"):
        Tickets()
