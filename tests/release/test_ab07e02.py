"""What release ab07e02 added to the interface. Take from it only with an upgrade step in the changelog.

`ab07e02/names.json` has its functions' arguments, and the public members of its classes.
"""

import inspect
import json
import re
from pathlib import Path

import pytest

import jaxrail

FILES = Path(__file__).parent / "ab07e02"
NAMES = json.loads((FILES / "names.json").read_text())
# The changelog has their successors.
RENAMED = {"burdens", "trade_off", "has_own_verbs", "lanes", "salt", "fork", "of", "anneal", "best_of_neighbours"}
RENAMED |= {"price", "prices", "price_dtype", "to_price", "heat", "evaluations_per_step"}
RENAMED |= {"released_names", "bound_to"}  # no doc showed these
FLAGS = {
    "solve": "loads report",
    "front": "out plot report population seed set time-limit generations evaluations devices backend quiet",
    "check": "loads",
    "compare": "report set",
    "plot": "report",
    "convert": "today demand-columns demand-origins",
    "generate yard": "pull-back car-length",
}
COOLING = {"initial_temperature": 0.5, "final_temperature": 0.25, "coolings": 2, "horizon": 9}
WIDE = COOLING | {"rounds": 2, "steps": 3, "tries": 4, "cull": 0.5}


@pytest.mark.parametrize("name", NAMES)
def test_names_and_arguments(name):
    thing = getattr(jaxrail, name)
    if inspect.isclass(thing):
        assert set(NAMES[name]) - RENAMED <= {*dir(thing), *getattr(thing, "__dataclass_fields__", ())}
    else:
        assert [key for key in inspect.signature(thing).parameters if key in NAMES[name]] == NAMES[name]


@pytest.mark.parametrize("command", FLAGS)
def test_flags(cli, command):
    offered = re.findall(r"^  --([a-z-]+)", cli(*command.split(), "--help").out, re.MULTILINE)
    assert set(FLAGS[command].split()) <= set(offered)


@pytest.mark.parametrize("name", ["wang-2", "wadhawan-10-10", "lines-toy", "yard-day", "ore-line", "network-demo"])
def test_parameters_are_taken_and_can_be_read_back(name):
    wide = COOLING | {"moves": 9, "remove": 2, "push": 1.5} if name == "network-demo" else WIDE
    for method_name, parameters in {"wide": wide, "anneal": COOLING | {"steps": 3, "lag": 5.0}}.items():
        method = jaxrail.make_method(name, method_name, population=4, **parameters)
        assert {key: getattr(method, key) for key in parameters} == parameters
