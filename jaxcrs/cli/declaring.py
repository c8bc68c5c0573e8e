"""Turning a function and a table of options into a Typer command."""

import inspect
import os
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from jaxcrs.cli.interruption import INTERRUPTED
from jaxcrs.cli.terminal import show
from jaxcrs.errors import JaxcrsError
from jaxcrs.options.option import Option, flag, option_in, options_of
from jaxcrs.options.settings import HEADINGS

USER_ERROR = 2
FILES = "FILE..."


class _Grouped(TyperCommand):
    """Plain help, with the options under the headings of their table."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """An option of several files takes all that follow it, as a shell's pattern gives them. A folder ends them."""
        flags = {
            own for parameter in self.params if getattr(parameter, "metavar", "") == FILES for own in parameter.opts
        }
        spelt = []
        own = None
        for before, word in zip(["", *args], args, strict=False):
            if word.startswith("-") or (before not in flags and os.path.isdir(word)):  # noqa: PTH112 - Path may raise
                own = word if word in flags and word.startswith("-") else None
            spelt += [own, word] if own and own not in (before, word) else [word]
        return super().parse_args(ctx, spelt)

    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                other = "Arguments" if parameter.param_type_name == "argument" else "Help"
                groups.setdefault(getattr(parameter, "rich_help_panel", None) or other, []).append(
                    (record[0], record[1].replace("\\[", "["))
                )
        for heading, records in groups.items():
            with formatter.section(heading):
                formatter.write_dl(records)


def _parameter(name: str, option: Option, is_required: bool) -> inspect.Parameter:
    words = f"{option.help} Required." if is_required else option.described
    info = typer.Option(
        f"{flag(name)}/--no-{flag(name)[2:]}" if option.default is True else flag(name),
        help=words.replace("radians", "degrees"),
        metavar=option.form.metavar or None,
        show_default=False,
        rich_help_panel=option.heading,
    )
    annotation = Annotated[option.form.typed | None, info]  # pyright: ignore[reportInvalidTypeForm]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def _resolved(options: dict[str, Option], required: list[str], values: dict[str, Any]) -> dict[str, Any]:
    """Only what the user gave, so that the library's defaults are the only ones."""
    given = {name: value for name, value in values.items() if value is not None and value != []}
    if "config" in given:
        from jaxcrs.cli.config import read_config

        given = read_config(given["config"], options) | given
    for name in (name for name in required if name not in given):
        raise JaxcrsError(
            f"{flag(name)} is missing.", f"Give {flag(name)} {options[name].form.metavar}: {options[name].help}"
        )
    for name in given.keys() & options:
        given[name] = options[name].through(options[name].form.parsed, name, given[name])
    return given


def command(app: typer.Typer, *tables: type) -> Callable[[Callable[..., None]], None]:
    """The function's positional parameters are the command's arguments.

    Its options are its annotated keywords, which are required unless they have a default, and those of the tables.
    """

    def register(function: Callable[..., None]) -> None:
        parameters = inspect.signature(function).parameters.values()
        arguments = [own for own in parameters if own.kind is own.POSITIONAL_OR_KEYWORD]
        keywords = [own for own in parameters if own.kind is own.KEYWORD_ONLY]
        required = [own.name for own in keywords if own.default is own.empty]
        declared = {own.name: option_in(own.annotation) for own in keywords}
        declared |= {name: option for name, option in options_of(*tables).items() if name not in declared}
        options = {name: own for heading in HEADINGS for name, own in declared.items() if own.heading == heading}

        def run(**values: Any) -> None:
            try:
                function(**_resolved(options, required, values))
            except JaxcrsError as error:
                show(f"Error: {error}", sys.stderr)
                raise typer.Exit(USER_ERROR) from None
            except OSError as error:
                if error.filename is None:
                    raise
                show(
                    f"Error: Cannot use {error.filename}: {error.strerror}. Correct that, or give another path.",
                    sys.stderr,
                )
                raise typer.Exit(USER_ERROR) from None
            except KeyboardInterrupt:
                resumes = (
                    " Run the same command again, without --overwrite, to resume."
                    if function.__name__ in ("stack", "process", "migrate")
                    else ""
                )
                show(f"Interrupted.{resumes}", sys.stderr)
                raise typer.Exit(INTERRUPTED) from None

        shown = [*arguments, *(_parameter(name, option, name in required) for name, option in options.items())]
        run.__signature__ = inspect.Signature(shown)  # pyright: ignore[reportFunctionMemberAccess]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in shown}
        app.command(function.__name__, cls=_Grouped, help=function.__doc__)(run)

    return register
