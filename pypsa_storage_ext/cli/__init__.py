"""The `pypsa-storage` command. Commands import what they need, so that `--help` is quick."""

import sys
import warnings

import typer

from pypsa_storage_ext.cli import cases, data, new_plugin, sweep
from pypsa_storage_ext.errors import StorageError, StorageWarning

app = typer.Typer(
    help="Storage with real physics for PyPSA.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command()(cases.run)
app.command()(sweep.sweep)
app.command("list")(cases.list_all)
app.command()(cases.init)
app.command()(data.data)
app.command()(data.fetch)
app.command()(new_plugin.new_plugin)


def _show_warning(message: Warning | str, category: type[Warning], *_: object) -> None:
    label = "warning" if issubclass(category, StorageWarning) else category.__name__
    print(f"{label}: {message}", file=sys.stderr)


def main() -> None:
    """Run the command line; bad input ends in a message and exit status 1."""
    with warnings.catch_warnings():
        # What libraries plan to change is for programmers, not for users of the command.
        warnings.simplefilter("ignore", FutureWarning)
        warnings.showwarning = _show_warning  # type: ignore[assignment]
        try:
            app()
        except (StorageError, OSError) as error:
            print(f"error: {error}", file=sys.stderr)
            raise SystemExit(1) from None
