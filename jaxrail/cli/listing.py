"""What `jaxrail list` prints."""

import jax

import jaxrail
from jaxrail.cli import startup
from jaxrail.io import bundled
from jaxrail.methods.parameters import declared
from jaxrail.parallel import devices
from jaxrail.plotting import views
from jaxrail.registry import PROBLEMS, recipes_for, resolve


def _list_methods(example: jaxrail.Problem) -> None:
    print(f"  --method auto: here {resolve(example, 'auto', jax.default_backend())}")
    for name, recipe in recipes_for(example).items():
        limits = "".join(f", {key} {value:,}" for key, value in recipe.limits.items())
        print(f"  --method {name} (population {recipe.population_on(jax.default_backend()):,}{limits})")
        sized = recipe.sized(example.encoding(recipe.encoding)) if recipe.sized else {}
        for key, field in declared(recipe.method).items():
            setting = f"{key}={'(by size)' if key in sized else recipe.defaults.get(key, field.default)}"
            also = "".join(f" (also `{old}`)" for old, new in recipe.method.released_names.items() if new == key)
            print(f"      {setting:<30} {field.metadata['parameter'].meaning}{also}")


def list_all() -> None:
    startup.use_all_cores()
    startup.reserve_no_gpu_memory()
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
        print(f"  --view {', '.join(views.views(own[0]))}\n")
    print("devices:", ", ".join(f"{device.platform}:{device.id} ({device.device_kind})" for device in found))
