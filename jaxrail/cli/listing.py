"""Builds what `jaxrail list` prints."""

import jax

import jaxrail
from jaxrail import baselines
from jaxrail.api.configure import default_population
from jaxrail.cli import output, startup
from jaxrail.io.formats import bundled
from jaxrail.methods.parameters import declared
from jaxrail.parallel import devices
from jaxrail.plotting import views
from jaxrail.problems.railway import what_if
from jaxrail.registry import PROBLEMS, methods_of


def _list_methods(example: jaxrail.Problem) -> None:
    platform = jax.default_backend()
    kinds = methods_of(example)
    output.show(f"  --method auto: here {example.default_method(None, platform)}")
    for name, defaults in example.method_defaults().items():
        limits = "".join(f", {key} {value:,}" for key, value in defaults.limits.items()).replace("_", " ")
        output.show(f"  --method {name} (population {default_population(defaults, platform):,}{limits})")
        usual = {**defaults.parameters, **(defaults.on_gpu if platform != "cpu" else {})}
        for key, field in declared(kinds[name]).items():
            setting = f"{key}={'(by size)' if key in defaults.by_size else usual.get(key, field.default)}"
            output.show(f"      {setting:<30} {field.metadata['parameter'].meaning}")
    for name in baselines.offered(example.kind):
        output.show(f"  --method {name}: a baseline, {baselines.BASELINES[name].meaning} (needs the bench extra)")


def list_all() -> None:
    startup.use_all_cores()
    startup.reserve_no_gpu_memory()
    found = devices.find(None)
    problems = [jaxrail.load(name) for name in bundled.stored_names()]
    for kind, problem_type in PROBLEMS.items():
        own = [problem for problem in problems if problem.kind == kind]
        output.show(kind)
        for problem in own:
            output.show(f"  {problem.name:<20} {problem.size}")
        if kind == "multitrack":
            output.show(f"  {'ta001 ... ta120':<20} Taillard's: 20 to 500 trains, 5 to 20 single-track segments")
        _list_methods(own[0])
        for setting in what_if.FLAGS if problem_type.settings_are_what_ifs else problem_type.settings:
            is_what_if = problem_type.settings_are_what_ifs
            output.show(
                f"  --{setting} is a what-if" if is_what_if else f"  --set {setting}=... changes the instance's own"
            )
        output.show(f"  --view {', '.join(views.views(own[0]))}\n")
    output.show("devices: " + ", ".join(f"{device.platform}:{device.id} ({device.device_kind})" for device in found))
