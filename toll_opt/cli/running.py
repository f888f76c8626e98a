"""What every command does round its own work: options, errors, exit codes and output."""

import inspect
import json
import os
import sys
from collections.abc import Callable
from dataclasses import is_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from toll_opt.cli.options import Output
from toll_opt.errors import InputError, SolveError

if TYPE_CHECKING:
    from toll_opt.results import Result

BAD_INPUT = 2
NO_ANSWER = 3
INTERRUPTED = 130


def register(app: typer.Typer, command: Callable[..., "Result"]) -> None:
    """Add a command. An argument that is a dataclass stands for all of its fields."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: p.annotation for name, p in own.items() if is_dataclass(p.annotation)
    }
    groups["output"] = Output
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}
    flat = [p for name, p in own.items() if name not in groups]
    flat += [p for group in members.values() for p in group.values()]

    def invoke(**values: Any) -> None:
        arguments = {name: value for name, value in values.items() if name in own}
        for name, group in groups.items():
            arguments[name] = group(**{member: values[member] for member in members[name]})
        output = arguments["output"] if "output" in own else arguments.pop("output")
        options = {name: v for name, v in values.items() if name not in members["output"]}
        _run(lambda: command(**arguments), output, options)

    keywords = [p.replace(kind=p.KEYWORD_ONLY) for p in flat]
    invoke.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    invoke.__annotations__ = {p.name: p.annotation for p in flat}
    app.command(command.__name__.replace("_", "-"), help=command.__doc__)(invoke)


def _run(work: Callable[[], "Result"], output: Output, options: dict[str, Any]) -> None:
    from toll_opt import report
    from toll_opt.cli import terminal
    from toll_opt.io import files_read

    try:
        if output.out:
            report.check_folder(output.out)
        with terminal.working(), files_read() as sources:
            result = work()
        try:
            if output.json:
                print(json.dumps(report.record(result, options, sources), indent=2), flush=True)
            else:
                terminal.show(result)
        except BrokenPipeError:  # the reader has had enough, but the files are still wanted
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if output.out and not getattr(result, "written", False):
            with terminal.working():
                report.write(result, output.out, options=options, sources=sources)
            typer.echo(f"Wrote {Path(output.out) / 'report.html'} and its tables.", err=True)
    except (InputError, SolveError) as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(BAD_INPUT if isinstance(error, InputError) else NO_ANSWER) from None
    except KeyboardInterrupt:
        typer.echo("Interrupted.", err=True)
        raise typer.Exit(INTERRUPTED) from None
