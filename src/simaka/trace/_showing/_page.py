"""Conversations as one HTML page that needs no other file and runs no script."""

from collections.abc import Iterable, Iterator
from html import escape

from simaka.trace._model import Check, Conversation, Field, Shown, Side
from simaka.trace._showing._ladder import verdict

_HEAD = """<!DOCTYPE html>
<html lang="en"><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1"><title>simaka decode</title>
<style>
body { font: 15px/1.45 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem; color: #1b1f24;
  background: #fff }
body, td { overflow-wrap: anywhere }
code { font: 13px/1.7 ui-monospace, monospace }
h2 { margin-top: 2rem }
.result { border-left: 4px solid #1a7f37; padding: .1rem 1rem; margin: .6rem 0; background: #f6f8fa }
.result p { margin: .4rem 0 }
.result.bad { border-color: #cf222e }
.result.open { border-color: #9a6700 }
li.bad, summary.bad { color: #cf222e }
details { border: 1px solid #d0d7de; border-radius: 6px; padding: .4rem .8rem; margin: .4rem 0 }
details.peer { margin-right: 8% }
details.server { margin-left: 8%; background: #fbfcfd }
summary { cursor: pointer; font-weight: 600 }
table { border-collapse: collapse; width: 100% }
td { padding: .1rem .5rem; vertical-align: top }
td:first-child { white-space: nowrap }
.c0 { background: #ddf4ff }
.c1 { background: #fff8c5 }
.c2 { background: #dafbe1 }
.c3 { background: #ffeff7 }
.c4 { background: #eadfff }
</style>
<h1>simaka decode</h1>
"""
_COLOURS = 5


def html_page(conversations: Iterable[Conversation], *, warnings: Iterable[str] = (), show_keys: bool = False) -> str:
    """Return a page with every verdict and diagnosis at its top, and below them each ladder with its bytes.

    Args:
        conversations: What a `Decoder` has found.
        warnings: That decoder's `warnings`.
        show_keys: Whether the page has MSK and EMSK. It has identities in either case.
    """
    found = list(enumerate(conversations, 1))
    parts = [_HEAD, "<h2>Diagnosis</h2>"]
    for number, each in sorted(found, key=lambda pair: pair[1].reason is None):
        first, *rest = (escape(line.strip()) for line in verdict(each, show_keys))
        state = "bad" if each.reason else "" if each.ok else "open"
        parts += [f'<div class="result {state}"><p><a href="#c{number}">{number}.</a> <b>{first}</b></p>']
        parts += [*(f"<p>{line}</p>" for line in rest), "</div>"]
    parts += [f'<div class="result open"><p>Warning: {escape(warning)}</p></div>' for warning in warnings]
    for number, each in found:
        parts += [f'<h2 id="c{number}">{number}. {escape(each.carrier)}</h2>']
        parts += [*(line for packet in each.packets for line in _packet(packet)), *_checks(each.checks)]
    return "\n".join([*parts, "</html>\n"])


def _packet(packet: Shown) -> Iterator[str]:
    from_peer, bad = packet.sender is Side.PEER, packet.faults or not all(check.passed for check in packet.checks)
    about = f", frame {packet.frame}" * (packet.frame is not None) + f", sent {packet.repeats + 1} times" * bool(
        packet.repeats
    )
    yield f'<details open class="{"peer" if from_peer else "server"}"><summary class="{"bad" if bad else ""}">'
    yield f"peer {'&rarr;' if from_peer else '&larr;'} server: {escape(packet.name)}{about}</summary>"
    yield f"<p>{escape(packet.text)}</p><p><code>{' '.join(_marked(packet))}</code></p><table>"
    for number, field in enumerate(packet.fields):
        yield from (_row(each, number, each is not field) for each in (field, *field.inner))
    yield "</table>"
    for fault in packet.faults:
        where = "" if fault.offset is None else f"At offset {fault.offset}: "
        yield f'<ul><li class="bad">{where}{escape(fault.message)}</ul>'
    yield from (*_checks(packet.checks), "</details>")


def _marked(packet: Shown) -> Iterator[str]:
    at = 0
    for number, field in enumerate(packet.fields):
        end = field.offset + field.size
        yield packet.data[at : field.offset].hex(" ")
        digits = packet.data[field.offset : end].hex(" ")
        yield f'<span class="c{number % _COLOURS}" title="{escape(field.name)}">{digits}</span>'
        at = end
    yield packet.data[at:].hex(" ")


def _row(field: Field, number: int, inner: bool) -> str:
    name = f'{"&emsp;" * inner}<span class="c{number % _COLOURS}">{escape(field.name)}</span>'
    return f"<tr><td>{name}<td><code>{escape(field.value)}</code><td>{escape(field.meaning)}"


def _checks(checks: list[Check]) -> Iterator[str]:
    for check in checks:
        text = escape(
            f"{check.name} {'verifies' if check.passed else 'fails'}{f': {check.detail}' * bool(check.detail)}"
        )
        yield f'<ul><li class="{"" if check.passed else "bad"}">{text}</ul>'
