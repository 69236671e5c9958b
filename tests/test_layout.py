"""Imports run one way."""

import ast
import subprocess
import sys
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import nestopt

ROOT = Path(__file__).parents[1]

# From the top down. A part may import from its own layer and from those below.
LAYERS = {
    "qmri": [
        {"__main__"},
        {"_cli"},
        {"__init__"},
        {"_reconstruct"},
        {"_study"},
        {"_simulation"},
        {"_scan"},
        {"_maps"},
        {"_files", "_report"},
        {"_map_data"},
        {"_regions"},
        {"_methods"},
        {"_quality"},
        {"_solvers"},
        {"_calibration"},
        {"_options"},
        {"_problem"},
        {"_models", "_encodings", "_priors"},
        {"_keys"},
        {"_events"},
        {"_validation", "_slices", "_grid", "_slice_profile", "_orientation"},
        {"_limits"},
        {"_errors", "_threads", "_memory"},
    ],
    "nestopt": [
        {"__init__"},
        {"testing"},
        {"parts", "diagnostics", "_least_squares"},
        {"_driver", "_storage"},
        {"_iteration"},
        {"_convergence"},
        {"_checks", "_levenberg_marquardt", "_reference"},
        {"_steps", "_result"},
        {"_problem"},
        {"_box_qp", "_local_model"},
        {"_structure"},
        {"_arrays", "_memo"},
    ],
}
INDEPENDENT = {"_models", "_encodings", "_priors"}
DEPTH = {
    (package, part): depth
    for package, layers in LAYERS.items()
    for depth, layer in enumerate(layers)
    for part in layer
}


def imported_names(source, package):
    """The full dotted name of all that `source` imports, in functions too."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "nestopt":
            yield f"nestopt.{node.attr}"


def is_allowed(package, part, name):
    target, other, *_ = [*name.split("."), "__init__"]
    if target not in LAYERS:
        return True
    if target != package:
        return target == "nestopt" and other in {"__init__", *nestopt.__all__}
    if part != other and {part, other} <= INDEPENDENT:
        return False
    return DEPTH.get((package, other), DEPTH[package, "__init__"]) >= DEPTH[package, part]


def faults(path, source):
    package, part = path.with_suffix("").parts[:2]
    if (package, part) not in DEPTH:
        return [f"{path} is in no layer"]
    names = imported_names(source, ".".join(path.parent.parts))
    return [f"{path} imports {name}" for name in names if not is_allowed(package, part, name)]


@pytest.mark.parametrize("package", LAYERS)
def test_imports_run_one_way(package):
    files = sorted((ROOT / package).rglob("*.py"))
    assert files
    found = [faults(file.relative_to(ROOT), file.read_text("utf-8")) for file in files]
    assert [fault for group in found for fault in group] == []


@pytest.mark.parametrize(
    ("path", "source"),
    [
        ("nestopt/_driver.py", "import qmri"),
        ("nestopt/_problem.py", "from nestopt import _driver"),
        ("qmri/_problem.py", "from nestopt._arrays import dot"),
        ("qmri/_problem.py", "import nestopt\nnestopt._arrays"),
        ("qmri/_scan.py", "def late():\n    from qmri import reconstruct"),
        ("qmri/_models/new.py", "from .._priors import base"),
        ("qmri/_unplaced.py", ""),
    ],
)
def test_a_wrong_import_is_found(path, source):
    assert len(faults(Path(path), source)) == 1


def test_importing_the_packages_loads_no_test_tools():
    code = "import sys, nestopt, qmri; print(sorted({'cvxpy', 'hypothesis'} & set(sys.modules)))"
    output = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True)
    assert output.strip() == "[]"


def circle(sources):
    """Modules that import each other in a circle, if any do, from sources by path."""
    modules = {".".join(p.with_suffix("").parts).removesuffix(".__init__"): p for p in sources}

    def owner(name):
        return name if name in modules or "." not in name else owner(name.rpartition(".")[0])

    graph = {
        module: set(map(owner, imported_names(sources[path], ".".join(path.parent.parts))))
        for module, path in modules.items()
    }
    try:
        TopologicalSorter({module: needs - {module} for module, needs in graph.items()}).prepare()
    except CycleError as error:
        return error.args[1]
    return []


@pytest.mark.parametrize("package", LAYERS)
def test_no_modules_import_each_other_in_a_circle(package):
    files = (ROOT / package).rglob("*.py")
    assert circle({file.relative_to(ROOT): file.read_text("utf-8") for file in files}) == []


def test_a_circle_within_a_layer_is_found_inside_a_function_too():
    sources = {
        Path("qmri/_a/__init__.py"): "from qmri._a import one",
        Path("qmri/_a/one.py"): "from qmri._b import name",
        Path("qmri/_b.py"): "def late():\n    from qmri._a import name",
    }
    assert set(circle(sources)) == {"qmri._a", "qmri._a.one", "qmri._b"}
    assert circle(sources | {Path("qmri/_b.py"): "from qmri._c import name"}) == []
