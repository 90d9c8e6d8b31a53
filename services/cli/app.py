"""The list of commands, and the exit codes they share."""

import sys

import typer

from runtime.errors import InputError

app = typer.Typer(
    help="Drive a wheeled robot along a trajectory with a stereo camera alone. Start with: trajservo demo",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def run() -> None:
    """Exit with 0 when done, 1 when the job failed, and 2 for bad input."""
    try:
        app(prog_name="trajservo")
    except InputError as error:
        print(f"trajservo: {error}", file=sys.stderr)
        sys.exit(2)
