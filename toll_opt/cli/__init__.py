"""The command line. Commands import what they need when they run, so that `--help` is quick."""

import typer

from toll_opt.cli import (
    assignment,
    cordons,
    evaluate,
    express,
    files,
    first_best,
    second_best,
    stress,
    studies,
)
from toll_opt.cli.running import register

app = typer.Typer(
    help="Design road tolls. CASE is a built-in name, a TNTP, GMNS or table folder, or a study.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for _command in (
    first_best.compare,
    assignment.assign,
    second_best.second_best,
    second_best.frontier,
    stress.stress,
    express.express_lanes,
    cordons.cordons,
    first_best.verify,
    first_best.ranges,
    evaluate.evaluate,
    studies.run,
    studies.reproduce,
    files.check,
    files.cases,
    files.init,
    files.export,
):
    register(app, _command)


@app.callback(invoke_without_command=True)
def _version(version: bool = typer.Option(False, "--version", help="Show the version.")) -> None:
    if version:
        import toll_opt

        typer.echo(toll_opt.__version__)
        raise typer.Exit


def main() -> None:
    """Run `toll-opt` on the process's arguments."""
    app(prog_name="toll-opt")
