"""An option, and what follows from a table of them: checked values, defaults and documentation.

A table is a TypedDict, so that an editor knows its keys. Each key is annotated with its `Option`.
"""

import inspect
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from types import SimpleNamespace
from typing import Any, Literal, TypeVar, get_args, get_origin

from jaxcrs.errors import JaxcrsError, unknown
from jaxcrs.options.forms import SWITCH, Form

Function = TypeVar("Function", bound=Callable[..., Any])
_UNTYPED = Form("")


@dataclass(frozen=True)
class Option:
    """One option, for every interface.

    Attributes:
        heading: Under which `--help` lists it; None if only the library takes it.
        help: What it does, in the library's units.
        form: Of its value. A switch and a choice of names need none, since their types say it all.
        default: Its value if none is given.
        otherwise: The words for that, where the value does not say it.
        unit: In which its value is, if radar's scale or the unit of angles changes that.
        choices: The names that it takes.
    """

    heading: str | None
    help: str
    form: Form = _UNTYPED
    default: Any = None
    otherwise: str = ""
    unit: str = ""
    choices: tuple[str, ...] = ()

    @property
    def described(self) -> str:
        usual = ("off", "on")[self.default] if self.form is SWITCH else self.default
        return f"{self.help} Default: {self.otherwise or str(usual).replace('None', 'none')}."

    def checked(self, name: str, value: Any) -> Any:
        """None asks for the default."""
        if value is None:
            return self.default
        if self.choices and not (name == "operator" and isinstance(value, type)):
            if str(value).lower() not in self.choices:
                raise unknown(name, value, self.choices)
            return str(value).lower()
        if self.unit == "m/s":
            refuse_metres_per_nanosecond(name, value)
        return self.through(self.form.checked, name, value)

    def through(self, convert: Callable[[Any], Any], name: str, value: Any) -> Any:
        """One of its form's functions, with an error that says what to give."""
        try:
            return convert(value)
        except (ValueError, TypeError, AttributeError) as error:
            shown = "out of range" if self.unit == "rad" else value
            raise JaxcrsError(f"{flag(name)} is {shown}.", f"Give {self.form.cure}.") from error


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def refuse_metres_per_nanosecond(name: str, velocity: object) -> None:
    if isinstance(velocity, float) and 0.01 < velocity <= 0.31:
        in_metres = f"{velocity * 1e9:.4g}".replace("e+0", "e")
        cure = f"Give it in m/s: {flag(name)} {in_metres}"
        raise JaxcrsError(f"{flag(name)} is {velocity:g}, which looks like m/ns.", cure)


def option_in(annotation: Any) -> Option:
    """With the form that its type implies."""
    kind, option = get_args(annotation)
    if kind in (bool, bool | None):
        return replace(option, form=SWITCH, default=bool(option.default))
    if not option.form.metavar and get_origin(first := (*get_args(kind), None)[0]) is Literal:
        return replace(option, form=Form("|".join(get_args(first))), choices=get_args(first))
    return option


@cache
def options_of(*tables: Any) -> dict[str, Option]:
    return {name: option_in(annotation) for table in tables for name, annotation in table.__annotations__.items()}


def checked(given: Mapping[str, Any], *tables: Any) -> Any:
    """Every option of these tables, as an attribute: the value that is given, or the default."""
    options = options_of(*tables)
    for name in given.keys() - options:
        raise unknown("option", name, options)
    return SimpleNamespace(**{name: option.checked(name, given.get(name)) for name, option in options.items()})


def listing(title: str, *tables: Any) -> str:
    """A section of a docstring."""
    entries = (f"{name}: {option.described}" for name, option in options_of(*tables).items())
    lines = (textwrap.fill(entry, 116, initial_indent=4 * " ", subsequent_indent=8 * " ") for entry in entries)
    return "\n".join(["", "", f"{title}:", *lines])


def documented(function: Function) -> Function:
    """For a function of `**options: Unpack[Table]`. Its docstring and its signature then show each option."""
    (table,) = get_args(function.__annotations__["options"])
    signature = inspect.signature(function)
    *parameters, rest = (own for own in signature.parameters.values() if not own.name.startswith("_"))
    for name, option in options_of(table).items():
        # A switch with words for its default is on only where it applies, and True is refused elsewhere.
        is_conditional = option.form is SWITCH and option.otherwise
        default = None if is_conditional else option.default
        parameters.append(inspect.Parameter(name, rest.KEYWORD_ONLY, default=default))
    function.__signature__ = signature.replace(parameters=parameters)  # pyright: ignore[reportFunctionMemberAccess]
    function.__doc__ = inspect.cleandoc(function.__doc__ or "") + listing("Keyword Args", table)
    return function
