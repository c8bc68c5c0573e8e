"""What a release has promised. To pin new names: python -m tests.release.test_promises"""

import dataclasses
import inspect
import pkgutil
import re
import typing
from pathlib import Path

import typer

import jaxcrs
from jaxcrs.cli.commands import app

HERE = Path(__file__).parent


def documented():
    """By the entries of the API's page: whether each shows how to call it. Results are shown with no constructor."""
    entries = re.findall(r"\.\. auto\w+:: ([\w.]+)(\(\))?", (HERE.parents[1] / "docs" / "api.md").read_text())
    return {name: not empty for name, empty in entries} | {"jaxcrs.synthetic.PRESETS": False}


def public():
    for name in documented():
        value = pkgutil.resolve_name(name)
        yield name, value
        ours = [base for base in getattr(value, "__mro__", ()) if base.__module__.startswith("jaxcrs")]
        for member in sorted({m for base in ours for m in vars(base) if not m.startswith("_")}):
            yield f"{name}.{member}", getattr(value, member)


def promises():
    """One line for each name, and for each parameter with its position and default."""
    for name, value in public():
        yield name
        yield from (f"{name}.{field}" for field in getattr(value, "_fields", ()))
        if dataclasses.is_dataclass(value):
            yield from (f"{name}.{field.name}" for field in dataclasses.fields(value) if field.name[0] != "_")
        if typing.is_typeddict(value):
            yield from (f"{name}[{key}]" for key in value.__annotations__)
        elif callable(value) and getattr(value, "__module__", "").startswith("jaxcrs") and documented().get(name, True):
            for place, parameter in enumerate(inspect.signature(value).parameters.values()):
                where = place if parameter.kind is parameter.POSITIONAL_OR_KEYWORD else parameter.kind.name.lower()
                default = "required" if parameter.default is parameter.empty else repr(parameter.default)
                if parameter.name[0] != "_":
                    yield f"{name}({parameter.name}: {where}, {default})"
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"jaxcrs {name} {flag}" for p in command.params for flag in [*p.opts, *p.secondary_opts])


def test_the_api_is_as_pinned():
    pinned, present = set((HERE / "api.txt").read_text().splitlines()), set(promises())
    assert not pinned - present, "a promise is broken"
    assert not present - pinned, "pin what is new"


def test_the_manual_shows_every_public_name():
    modules = jaxcrs, jaxcrs.operators, jaxcrs.synthetic
    exported = {f"{module.__name__}.{name}" for module in modules for name in module.__all__}
    assert exported - set(documented()) == {"jaxcrs.operators", "jaxcrs.synthetic"}


def test_everything_public_has_a_docstring():
    described = [
        (name, value)
        for name, value in public()
        if inspect.isfunction(value) or inspect.isclass(value) or isinstance(value, property)
    ]
    assert not [name for name, value in described if not value.__doc__]


if __name__ == "__main__":
    (HERE / "api.txt").write_text("\n".join(sorted(set(promises()))) + "\n")
