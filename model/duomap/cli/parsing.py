"""From the words of a command line to the call of a subcommand."""

import inspect
import shlex
from collections.abc import Callable, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import fields, is_dataclass
from functools import wraps
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from duomap import __version__
from duomap.cli.outcome import INTERRUPTED, Outcome

Command = Callable[..., Outcome]
# For a report that says how it was made.
COMMAND_LINE: ContextVar[str] = ContextVar("command line")

_JSON = inspect.Parameter(
    "_json",
    inspect.Parameter.KEYWORD_ONLY,
    default=False,
    annotation=Annotated[
        bool, typer.Option("--json", help="Print one JSON object on stdout, and all else on stderr.")
    ],
)


def invoke(commands: Mapping[str, Command], words: Sequence[str]) -> Outcome | None:
    """Runs a command line for one of `commands`, and lets its errors through.

    --help and --version have no outcome.
    """
    COMMAND_LINE.set(shlex.join(["duomap", *words]))
    result = _application(commands)(list(words), prog_name="duomap", standalone_mode=False)
    # Typer turns Ctrl-C into a bare status.
    if result == INTERRUPTED:
        raise KeyboardInterrupt
    return result if isinstance(result, Outcome) else None


def _application(commands: Mapping[str, Command]) -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        rich_markup_mode=None,  # Rich would double the time that --help takes
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    for name, command in commands.items():
        summary = (command.__doc__ or "").partition("\n")[0]  # given whole, or Typer would cut it short
        app.command(name, short_help=summary, cls=_Sectioned)(_declared(command))
    return app


class _Sectioned(TyperCommand):
    """Lists its options under the headings in its module's `SECTIONS`, if that has any."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections = getattr(inspect.getmodule(self.callback), "SECTIONS", None)
        if not sections:
            return super().format_options(ctx, formatter)
        rows = {parameter.name: parameter.get_help_record(ctx) for parameter in self.get_params(ctx)}
        listed = {title: [rows.pop(name) for name in names.split()] for title, names in sections.items()}
        for title, section in {"Options": list(rows.values()), **listed}.items():
            with formatter.section(title):
                formatter.write_dl(list(filter(None, section)))


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"duomap {__version__}")
        raise typer.Exit


def _root(
    _version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Exact max-log MAP detection of two MIMO layers: bit-true model, golden vectors and Verilog.

    Exit status: 0 success, 1 a check or a target failed, 2 bad input or a missing tool, 3 an error in
    duomap itself.
    """


def _declared(command: Command) -> Command:
    """The command as Typer must see it. An argument that is a dataclass becomes an option for each field.

    It also declares --json. `main` acts on that, so that it covers a command line that does not parse.
    """
    parameters, groups = list[inspect.Parameter](), {}
    for name, parameter in inspect.signature(command, eval_str=True).parameters.items():
        if is_dataclass(parameter.annotation):
            groups[name] = type(parameter.default)
            parameters += inspect.signature(groups[name]).parameters.values()
        else:
            parameters.append(parameter)
    parameters.append(_JSON)

    @wraps(command)
    def run(*, _json: bool, **options: Any) -> Outcome:
        for name, group in groups.items():
            options[name] = group(**{field.name: options.pop(field.name) for field in fields(group)})
        return command(**options)

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
