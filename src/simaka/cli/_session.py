import click
from attrs import asdict

from simaka._base import SimakaError
from simaka.cli._options import IMSI, db_option, json_option
from simaka.cli._output import print_json, print_list
from simaka.store import SessionInfo, Store

_WIDTHS = {"id": 16, "imsi": 15, "state": 13, "access": 7, "started": 20, "client": 15, "station": 17, "apn": 0}


@click.group()
def session() -> None:
    """Access sessions."""


@session.command("list")
@click.option("--imsi", type=IMSI, help="Only this subscriber's.")
@db_option
@json_option
def list_(imsi: str | None, db: str, as_json: bool) -> None:
    """The sessions that have neither stopped nor expired."""
    with Store(db) as store:
        print_list((_entry(each) for each in store.sessions() if imsi in (None, each.imsi)), _WIDTHS, as_json)


@session.command()
@click.argument("which", metavar="ID|IMSI", required=False)
@click.option("--imsi", type=IMSI, hidden=True)
@db_option
@json_option
def terminate(which: str | None, imsi: str | None, db: str, as_json: bool) -> None:
    """Have the server end one session, or all of a subscriber's. The next authentication is a full one."""
    with Store(db) as store:
        ending = store.end_sessions(which or imsi or "")
    if not ending:
        raise SimakaError("there is no such session")
    if as_json:
        print_json({"ok": True, "sessions": ending})
    else:
        click.echo(f"sessions that the server will end: {ending}")


def _entry(found: SessionInfo) -> dict[str, object]:
    return asdict(found) | {"started": found.started.strftime("%Y-%m-%dT%H:%M:%SZ")}
