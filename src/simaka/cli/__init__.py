"""The `simaka` command. Each subcommand has a module, which is loaded when it is used."""

import importlib
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

import click

from simaka import __version__
from simaka._base import ProtocolError, SimakaError, UnreachableError, UsageError
from simaka.cli._output import Exit, print_json

__all__: list[str] = []

_COMMANDS = (
    "auth",
    "calc",
    "card",
    "db",
    "decode",
    "demo",
    "entitlement",
    "gba",
    "load",
    "probe",
    "selftest",
    "serve",
    "session",
    "subscriber",
    "tunnel",
)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return getattr(importlib.import_module(f"simaka.cli._{cmd_name}"), cmd_name) if cmd_name in _COMMANDS else None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="simaka")
def _simaka() -> None:
    """Run, test and diagnose SIM-based authentication: EAP-SIM, EAP-AKA and EAP-AKA'.

    The exit status is 0 for done, 1 for refused or failed, 2 for wrong use or bad input, and 3 if the other side cannot
    be reached.
    """


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    arguments = sys.argv[1:] if arguments is None else arguments
    try:
        sys.exit(_simaka.main(arguments, prog_name="simaka", standalone_mode=False) or Exit.DONE)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(Exit.BAD_INPUT)
    except click.ClickException as error:
        status, message = Exit.BAD_INPUT, error.format_message()
        if message.startswith("Got unexpected extra argument"):  # It may be the rest of a key.
            message = (
                "there is an extra argument: put a value that has spaces in quotes, and give each option its value"
            )
    except click.Abort:
        sys.exit(Exit.INTERRUPTED)
    except (UsageError, ProtocolError) as error:
        status, message = Exit.BAD_INPUT, str(error)
    except UnreachableError as error:
        status, message = Exit.UNREACHABLE, str(error)
    except (SimakaError, OSError) as error:
        status, message = Exit.FAILED, str(error)
    except Exception as error:
        if os.environ.get("SIMAKA_TRACEBACK"):
            raise
        status, message = Exit.FAILED, f"internal error ({type(error).__name__}); SIMAKA_TRACEBACK=1 shows where"
    click.echo(f"simaka: {message}", err=True)
    if "--json" in arguments:
        print_json({"ok": False, "error": message})
    sys.exit(status)
