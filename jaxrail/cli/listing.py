"""`jaxrail list`."""

import jax

import jaxrail
from jaxrail.cli import startup
from jaxrail.formats import bundled
from jaxrail.methods.parameters import declared
from jaxrail.search import devices, pictures
from jaxrail.search.catalogue import PROBLEMS, RECIPES
from jaxrail.search.configure import default_population


def _list_methods(example: jaxrail.Problem) -> None:
    for name, recipe in RECIPES[type(example)].items():
        limits = "".join(f", {key} {value:,}" for key, value in recipe.limits.given().items())
        print(f"  --method {name} (population {default_population(recipe, jax.default_backend()):,}{limits})")
        sized = recipe.sized(example.encoding(recipe.encoding)) if recipe.sized else {}
        for key, field in declared(recipe.method).items():
            setting = f"{key}={'(by size)' if key in sized else recipe.defaults.get(key, field.default)}"
            print(f"      {setting:<22} {field.metadata['parameter'].meaning}")


def list_all() -> None:
    """Show the bundled instances, the methods with their parameters, and the devices found."""
    startup.use_all_cores()
    found = devices.find(None)
    problems = [jaxrail.load(name) for name in bundled.stored_names()]
    for kind, problem_type in PROBLEMS.items():
        own = [problem for problem in problems if problem.kind == kind]
        print(kind)
        for problem in own:
            print(f"  {problem.name:<20} {problem.size}")
        if kind == "multitrack":
            print(f"  {'ta001 ... ta120':<20} Taillard's: 20 to 500 trains, 5 to 20 single-track segments")
        _list_methods(own[0])
        for setting in problem_type.settings:
            print(f"  --set {setting}=... changes the instance's own")
        print(f"  --view {', '.join(pictures.views(own[0]))}\n")
    print("devices:", ", ".join(f"{device.platform}:{device.id} ({device.device_kind})" for device in found))
