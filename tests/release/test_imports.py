import ast
import importlib
import subprocess
import sys
from pathlib import Path

import pytest

import jaxcrs

PACKAGE = Path(jaxcrs.__file__).parent
METHOD = {"operators", "coherence", "search"}
MAY_IMPORT = {
    "errors": set(),
    "units": set(),
    "deferred": set(),
    "ladder": set(),
    "allocator": set(),
    "devices": set(),
    "host": set(),
    "sizes": set(),
    "operators": set(),
    "coherence": {"devices"},
    "survey": set(),
    "synthetic": {"survey"},
    "search": {"operators", "coherence"},
    "attributes": METHOD,
    "conditioning": {"coherence", "search"},
    "multiples": METHOD | {"attributes", "conditioning"},
    "rays": {"coherence"},
    "imaging": METHOD | {"attributes", "rays"},
    "planning": METHOD | {"attributes", "imaging", "survey"},
    "inversion": METHOD | {"attributes", "rays", "planning", "survey", "engine"},
    "engine": {"coherence", "devices", "survey"},
    "plotting": {"planning", "survey"},
    "results": {"plotting", "survey"},
    "workflows": METHOD
    | {"attributes", "conditioning", "multiples", "rays", "imaging", "planning", "inversion"}
    | {"devices", "engine", "plotting", "results", "survey"},
    "loading": {"results", "workflows"},
    "cli": {"engine", "planning", "plotting", "results", "survey", "workflows"},
}


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_every_part_has_its_rule():
    assert {path.stem for path in PACKAGE.iterdir() if not path.name.startswith(("_", "py."))} == set(MAY_IMPORT)


def test_no_folder_is_crowded():
    for folder in {path.parent for path in PACKAGE.rglob("*.py")}:
        assert len(list(folder.glob("[!_]*.py"))) <= 13, folder


def test_experiments_import_only_public_names():
    for path in (Path(__file__).parents[2] / "experiments").glob("*.py"):
        for *module, name in (name for name in imported_by(path) if name[0] == "jaxcrs" and len(name) > 1):
            assert ".".join(module) in ("jaxcrs", "jaxcrs.operators", "jaxcrs.synthetic"), path
            assert name in importlib.import_module(".".join(module)).__all__, path


@pytest.mark.parametrize("part", MAY_IMPORT)
def test_imports_run_one_way(part):
    for path in [*PACKAGE.glob(f"{part}.py"), *PACKAGE.glob(f"{part}/**/*.py")]:
        names = list(imported_by(path))
        ours = {name[1] for name in names if name[0] == "jaxcrs" and len(name) > 1}
        assert ours <= MAY_IMPORT[part] | {
            part,
            "__version__",
            "errors",
            "units",
            "ladder",
            "allocator",
            "deferred",
            "host",
            "sizes",
        }, path
        assert part not in ("survey", "synthetic") or all(name[0] != "jax" for name in names), path


@pytest.mark.parametrize(
    "script",
    [
        "import sys, jaxcrs.cli.commands; assert not {'jax', 'numpy', 'matplotlib'} & set(sys.modules)",
        "import sys, jaxcrs.cli.describing; assert 'jax' not in sys.modules",
        "import jax; before = dict(jax.config.values); from jaxcrs import *; "
        "assert all(jax.config.values[name] == value for name, value in before.items()); "
        "from jax._src import xla_bridge; assert not xla_bridge.backends_are_initialized()",
    ],
    ids=["help", "info", "library"],
)
def test_importing_does_no_more_than_it_must(script):
    subprocess.run([sys.executable, "-c", script], check=True)
