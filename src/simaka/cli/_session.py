import click
from attrs import asdict

from simaka._base import SimakaError
from simaka.cli._options import IMSI, json_option
from simaka.cli._output import print_list
from simaka.cli._store import OpenStore, print_done, store_options
from simaka.store import SessionInfo

_WIDTHS = {"id": 16, "imsi": 15, "state": 13, "access": 7, "started": 20, "client": 15, "station": 17}
_WIDTHS |= {"apn": 8, "seconds": 7, "input_octets": 13, "output_octets": 0}


@click.group()
def session() -> None:
    """List and end the server's access sessions."""


@session.command("list")
@click.option("--imsi", type=IMSI, help="List only this subscriber's sessions.")
@store_options
@json_option
def list_(imsi: str | None, open_store: OpenStore, as_json: bool) -> None:
    """List the sessions that have neither stopped nor expired."""
    with open_store() as store:
        print_list((_entry(each) for each in store.sessions() if imsi in (None, each.imsi)), _WIDTHS, as_json)


@session.command()
@click.argument("which", metavar="ID|IMSI", required=False)
@click.option("--imsi", type=IMSI, hidden=True)
@store_options
@json_option
def terminate(which: str | None, imsi: str | None, open_store: OpenStore, as_json: bool) -> None:
    """Have the server end sessions.

    ID names one session, as `session list` shows it. IMSI names all the sessions of a subscriber. The device's next
    authentication is a full one.
    """
    with open_store() as store:
        ending = store.end_sessions(which or imsi or "")
    if not ending:
        raise SimakaError("there is no such session")
    print_done(f"sessions that the server will end: {ending}", as_json, sessions=ending)


def _entry(found: SessionInfo) -> dict[str, object]:
    return asdict(found) | {"started": found.started.strftime("%Y-%m-%dT%H:%M:%SZ")}
