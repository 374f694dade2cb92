"""The `tracker` command: arguments, progress and error messages.

A command imports what it needs inside its function, so that `--help` loads no numerical library.
"""

import sys
from importlib import import_module

import typer

from tracker.cli.common import plain_warnings
from tracker.errors import TrackerError

COMMANDS = {
    "demo": "demo",
    "init": "init",
    "serve": "serve",
    "compile": "serve.compile_config",
    "play": "live",
    "echo": "live",
    "status": "live",
    "set": "live.place",
    "reset": "live",
    "reload": "live",
    "view": "view",
    "replay": "offline",
    "smooth": "offline",
    "score": "score",
    "tune": "tune",
    "plot": "plot",
    "fuse": "fuse",
    "train": "train",
    "bench": "bench",
    "keys": "keys",
}
"""Each command, and the module that holds the function of that name, or `module.function`."""


def build_app() -> typer.Typer:
    app = typer.Typer(
        help="Real-time tracking over ZeroMQ. Start with: tracker demo",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )

    @app.callback()
    def around_any_command(context: typer.Context) -> None:
        context.with_resource(plain_warnings())

    for command, home in COMMANDS.items():
        module, _, name = home.partition(".")
        app.command(command)(getattr(import_module(f"tracker.cli.{module}"), name or command))
    return app


def main() -> None:
    try:
        build_app()(prog_name="tracker")
    except TrackerError as error:
        sys.exit(f"error: {error}")
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        sys.exit(f"error: {place}{error.strerror or error}")
