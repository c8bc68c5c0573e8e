"""Turning a function and a table of options into a Typer command."""

import inspect
import os
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from jaxcrs.cli.interruption import INTERRUPTED
from jaxcrs.cli.option import Groups, Option
from jaxcrs.cli.terminal import show
from jaxcrs.errors import JaxcrsError

USER_ERROR = 2
FILES = "FILE..."


class _Grouped(TyperCommand):
    """Plain help, with the options under the headings of their table."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """An option of several files takes all that follow it, as a shell's pattern gives them. A folder ends them."""
        flags = {
            flag for parameter in self.params if getattr(parameter, "metavar", "") == FILES for flag in parameter.opts
        }
        spelt, flag = [], None
        for before, word in zip(["", *args], args, strict=False):
            if word.startswith("-") or (before not in flags and os.path.isdir(word)):  # noqa: PTH112 - Path may raise
                flag = word if word in flags and word.startswith("-") else None
            spelt += [flag, word] if flag and flag not in (before, word) else [word]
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


def _parameter(option: Option, panel: str) -> inspect.Parameter:
    flags = f"{option.flag}/--no-{option.flag[2:]}" if option.default == "on" else option.flag
    default = "Required." if option.default == "required" else f"Default: {option.default}."
    info = typer.Option(
        flags,
        help=f"{option.help} {default}",
        metavar=option.metavar or None,
        show_default=False,
        rich_help_panel=panel,
    )
    annotation = Annotated[option.type | None, info]  # pyright: ignore[reportInvalidTypeForm]
    return inspect.Parameter(option.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def _resolved(options: dict[str, Option], values: dict[str, Any]) -> dict[str, Any]:
    """Only what the user gave, so that the library's defaults are the only ones."""
    given = {name: value for name, value in values.items() if value is not None and value != []}
    if "config" in given:
        from jaxcrs.cli.config import read_config

        given = read_config(given["config"], options) | given
    for option in options.values():
        if option.default == "required" and option.name not in given:
            raise JaxcrsError(f"{option.flag} is missing.", f"Give {option.flag} {option.metavar}: {option.help}")
    return {name: options[name].converted(value) if name in options else value for name, value in given.items()}


def command(app: typer.Typer, groups: Groups) -> Callable[[Callable[..., None]], None]:
    """The function's positional parameters are the command's arguments. It gets the options as keywords."""
    options = {option.name: option for group in groups.values() for option in group}

    def register(function: Callable[..., None]) -> None:
        def run(**values: Any) -> None:
            try:
                function(**_resolved(options, values))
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

        arguments = [p for p in inspect.signature(function).parameters.values() if p.kind is p.POSITIONAL_OR_KEYWORD]
        parameters = [*arguments, *(_parameter(option, panel) for panel, group in groups.items() for option in group)]
        run.__signature__ = inspect.Signature(parameters)  # pyright: ignore[reportFunctionMemberAccess]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        app.command(function.__name__, cls=_Grouped, help=function.__doc__)(run)

    return register
