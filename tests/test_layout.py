import ast
import graphlib
import re
from pathlib import Path

import jaxrail

PACKAGE = Path(jaxrail.__file__).parent
# Imports run down this list. The folders of one line do not know each other.
LAYERS = ["cli", "api", "baselines", "plotting", "engine", "io", "registry", "methods", "problems"]
LAYERS += ["encodings", "parallel", "xla", "kernels", "core"]
DEPTH = {folder: depth for depth, line in enumerate(LAYERS) for folder in line.split()}
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def imported_by(module):
    """Late imports and those for type checking count too."""
    for node in ast.walk(ast.parse(MODULES[module].read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level
            yield from (name if (name := f"{node.module}.{a.name}") in MODULES else node.module for a in node.names)


IMPORTS = {module: set(imported_by(module)) for module in MODULES}


def folder_of(module):
    return [*module.split("."), None][1]


def test_imports_run_down_the_layers():
    assert {folder_of(module) for module in MODULES} == {*DEPTH, None, "__main__"}
    for module, imports in IMPORTS.items():
        if (folder := folder_of(module)) in DEPTH:
            for other in {folder_of(name) for name in imports & MODULES.keys()} - {folder}:
                assert DEPTH.get(other, DEPTH["api"]) > DEPTH[folder], f"{module} imports {other or 'jaxrail'}"


def test_no_modules_import_each_other_in_a_circle():
    order = list(
        graphlib.TopologicalSorter({name: found & MODULES.keys() for name, found in IMPORTS.items()}).static_order()
    )
    assert order.index("jaxrail.engine.loop") < order.index("jaxrail.api.solve")


def test_the_engine_knows_no_railway_and_only_the_baselines_a_solver():
    engine = set().union(*(imports for module, imports in IMPORTS.items() if folder_of(module) == "engine"))
    assert not {"problems", "registry"} & {folder_of(name) for name in engine & MODULES.keys()}
    ours = set().union(*(imports for module, imports in IMPORTS.items() if folder_of(module) != "baselines"))
    assert not {"numba", "ortools", "pymoo"} & {name.split(".")[0] for name in ours}
    assert {name for name in ours if name.startswith("jaxrail.baselines.")} == {"jaxrail.baselines.contract"}


def test_tables_know_no_railway_and_encodings_have_no_loops():
    for module, imports in IMPORTS.items():
        if module.startswith("jaxrail.io.tables"):
            assert not [name for name in imports if name.startswith(("jaxrail.problems", "jaxrail.io.formats"))]
        if folder_of(module) == "encodings":
            assert not re.search(r"xla\.loops|lax\.(scan|fori_loop|while_loop)", MODULES[module].read_text("utf-8"))


def test_no_checker_imports_jax_or_a_decoder():
    checkers = [module for module in MODULES if re.fullmatch(r"jaxrail\.problems\.\w+\.check", module)]
    assert len(checkers) == 8
    assert not [name for name in IMPORTS["jaxrail.core.errors"] if name.startswith("jax")]
    own_parts = "journeys", "check_past", "check_sets", "workings"
    for module in checkers:
        reached = IMPORTS[module].union(*(IMPORTS[name] for name in IMPORTS[module] if name.endswith(own_parts)))
        assert {name.split(".")[-1] for name in reached if name.startswith("jax")} <= {
            "check_past",
            "check_sets",
            "workings",
            "checking",
            "clock_text",
            "errors",
            "exact",
            "instance",
            "journeys",
        }
