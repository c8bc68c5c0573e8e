import ast
import importlib
import subprocess
import sys
from pathlib import Path

import pytest

import jaxcrs

PACKAGE = Path(jaxcrs.__file__).parent
# Each part may import only those before it.
LAYERS = """
    errors units deferred ladder sizes devices host options operators coherence search rays signals io
    settings survey synthetic runtime plotting store stacking velocity_analysis reflection_tomography migration gathers
    residual_statics multiples preparation section processing cli
""".split()  # noqa: SIM905


def executed(node):
    """What runs of a module, which an import for annotations alone does not."""
    for child in ast.iter_child_nodes(node):
        if not (isinstance(child, ast.If) and ast.unparse(child.test) == "TYPE_CHECKING"):
            yield child
            yield from executed(child)


def imported_by(path):
    for node in executed(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_every_part_has_its_layer():
    assert {path.stem for path in PACKAGE.iterdir() if not path.name.startswith(("_", "py."))} == set(LAYERS)


def test_experiments_import_only_public_names():
    for path in (Path(__file__).parents[2] / "experiments").glob("*.py"):
        for *module, name in (name for name in imported_by(path) if name[0] == "jaxcrs" and len(name) > 1):
            assert ".".join(module) in ("jaxcrs", "jaxcrs.operators", "jaxcrs.synthetic"), path
            assert name in importlib.import_module(".".join(module)).__all__, path


@pytest.mark.parametrize("part", LAYERS)
def test_imports_run_one_way(part):
    for path in [*PACKAGE.glob(f"{part}.py"), *PACKAGE.glob(f"{part}/**/*.py")]:
        names = list(imported_by(path))
        ours = {name[1] for name in names if name[0] == "jaxcrs" and len(name) > 1}
        assert ours <= {*LAYERS[: LAYERS.index(part) + 1], "__version__"}, path
        assert part not in ("io", "survey", "synthetic") or all(name[0] != "jax" for name in names), path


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
