"""Options that several commands take. No error repeats a value, because it may be a secret."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from simaka._base import BY_OPTION, ForwardSecrecy, UsageError, checked_imsi, from_hex, parse_address, sqn_from_text

F = TypeVar("F", bound=Callable[..., Any])
Command = Callable[..., Any]


def stacked(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    """Return one decorator that adds these options in this order."""
    return lambda command: functools.reduce(lambda inner, option: option(inner), reversed(options), command)


class Parsed(click.ParamType):  # type: ignore[type-arg, unused-ignore]  # Generic only in newer releases
    """A value that one of our functions reads, raising `UsageError`."""

    def __init__(self, name: str, parse: Callable[[str], object]) -> None:
        self.name, self._parse = name, parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._parse(value) if isinstance(value, str) else value
        except UsageError as error:
            self.fail(str(error), param, ctx)


def hex_of(*sizes: int) -> Parsed:
    return Parsed("HEX", lambda text: from_hex("it", text, *sizes))


def address(default_port: int) -> Parsed:
    return Parsed("HOST:PORT", lambda text: parse_address(text, default_port))


def secret_option(flag: str, *names: str, **settings: Any) -> Callable[[F], F]:
    """Return an option that can also come from the environment, where other users cannot see it."""
    variable = "SIMAKA_" + flag.removeprefix("--").upper().replace("-", "_")
    return click.option(flag, *names, envvar=variable, show_envvar=True, **settings)


def method_option(**settings: Any) -> Callable[[F], F]:
    settings.setdefault("help", "The EAP method.")
    return click.option(
        "--method",
        type=click.Choice(list(BY_OPTION), case_sensitive=False),
        callback=lambda _, option, given: tuple(map(BY_OPTION.get, given)) if option.multiple else BY_OPTION.get(given),
        **settings,
    )


SQN = Parsed("N", sqn_from_text)

IMSI = Parsed("IMSI", checked_imsi)

db_option = secret_option(
    "--db",
    default="simaka.db",
    show_default=True,
    metavar="PATH|URL",
    help="The database: an SQLite file, or a postgresql:// URL.",
)
FILE = click.Path(path_type=Path)
key_file_option = secret_option(
    "--key-file", type=FILE, metavar="FILE", help="The file that holds the key of an encrypted database."
)

forward_secrecy_option = click.option(
    "--forward-secrecy",
    type=click.Choice([str(each) for each in ForwardSecrecy]),
    is_flag=False,
    flag_value="preferred",
    default="off",
    help="Use forward secrecy in EAP-AKA' (RFC 9678). Without a value it means preferred.  [default: off]",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")


def typed(*names: str) -> list[str]:
    """Return those of the named options that were given on the command line."""
    source = click.get_current_context().get_parameter_source
    return [name for name in names if source(name) is click.core.ParameterSource.COMMANDLINE]


def refuse_typed(why: str, *names: str) -> None:
    """Raise `UsageError` if one of these options is on the command line. `why` follows its flag in the message."""
    if stray := typed(*names):
        raise UsageError(f"--{stray[0].replace('_', '-')} {why}")


def typed_over_environment(**values: Any) -> list[Any]:
    """Return the values of options that exclude each other. One on the command line cancels the environment's."""
    given = typed(*values)
    return [value if name in given or not given else None for name, value in values.items()]
