import click

from simaka._base import Failure, Method, Send, Success, printable
from simaka.algorithms import Milenage
from simaka.auc import AuC
from simaka.card import SoftCard
from simaka.cli import _report
from simaka.cli._options import json_option, method_option
from simaka.cli._output import Exit, print_json
from simaka.codec import AT_IDENTITY, AT_KDF_INPUT, AT_NOTIFICATION, EapType, Message, Notification, Packet
from simaka.codec._internal import explain
from simaka.peer import Peer
from simaka.server import Server

# Test network 001-01, with the keys of TS 35.208 test set 1.
_IMSI = "001010000000001"
_K = bytes.fromhex("465b5ce8b199b49faa5f0a2ee238a6bc")
_OPC = bytes.fromhex("cd63cb71954a9f4e48a5994e37a02baf")


@click.command()
@method_option(default="aka-prime", show_default=True)
@json_option
def demo(method: Method, as_json: bool) -> Exit:
    """Show an authentication, with no set-up.

    A peer and a server run in this process. Their packets are printed for a full authentication, and then for a fast
    one.
    """
    algorithm = Milenage(k=_K, opc=_OPC)
    auc = AuC()
    auc.add(_IMSI, algorithm)
    peer, server = Peer(SoftCard(_IMSI, algorithm, mnc_length=2), [method]), Server(auc)

    entries, agreed = [], True
    for title in ("Full authentication", "Fast re-authentication"):
        packets, outcome, same_keys = _run(peer, server)
        agreed &= same_keys
        entries.append(_report.as_document(outcome, method, show_keys=True) | {"packets": packets})
        if not as_json:
            click.secho(f"{title}\n\npeer     server", bold=True)
            for number, packet in enumerate(packets):
                name, details = _describe(packet)
                click.echo(f"  | {'-------->' if number % 2 else '<--------'} |  {name}")
                if details:
                    click.secho(f"  |           |      {details}", dim=True)
            click.echo(f"\n{_report.as_text(outcome, method, show_keys=True)}")
            click.echo("Peer and server hold the same keys.\n" if same_keys else "The keys differ.\n")
    if as_json:
        print_json({"ok": agreed, "authentications": entries})
    return Exit.DONE if agreed else Exit.FAILED


def _run(peer: Peer, server: Server) -> tuple[list[bytes], Success | Failure, bool]:
    ue, aaa = peer.conversation(), server.conversation()
    packets, step = [], aaa.start()
    while isinstance(step, Send):
        packets += [step.packet, ue.receive(step.packet).packet]
        step = aaa.receive(packets[-1])
    at_peer = ue.receive(step.packet)
    same_keys = isinstance(step, Success) and isinstance(at_peer, Success) and step.keys == at_peer.keys
    return [*packets, step.packet], step if isinstance(step, Success) else Failure(step.reason, step.message), same_keys


def _describe(data: bytes) -> tuple[str, str]:
    packet = Packet.parse(data)
    if packet.type is None:
        return f"EAP-{packet.code.name.title()}", ""
    if packet.type == EapType.IDENTITY:
        return f"EAP-{packet.code.name.title()}/Identity", printable(packet.data)
    message = Message(data)
    values = {kind.number: printable(message[kind]) for kind in (AT_IDENTITY, AT_KDF_INPUT) if kind in message}
    if AT_NOTIFICATION in message:
        values[AT_NOTIFICATION.number] = explain(Notification, message[AT_NOTIFICATION])
    shown = (f"{each.name}={values[each.type]}" if each.type in values else each.name for each in message)
    return message.name, ", ".join(shown)
