"""A conversation as text."""

from collections.abc import Iterator

from simaka.trace._model import Check, Conversation, Field, Shown, Side

_RAILS = "  |        |  "
_WIDEST = 64


def ladder(conversation: Conversation, *, show_keys: bool = False) -> str:
    """Draw a conversation as text, as `simaka decode` does.

    Args:
        conversation: What a `Decoder` has found.
        show_keys: Whether to include the MSK and EMSK.

    Returns:
        The packets with their attributes and checks, followed by the verdict and any diagnosis.
    """
    return "\n".join([*rungs(conversation), "", *verdict(conversation, show_keys)])


def rungs(conversation: Conversation) -> Iterator[str]:
    yield conversation.carrier + (", joined late" if conversation.starts_late and len(conversation.packets) > 1 else "")
    yield "peer    server"
    for packet in conversation.packets:
        yield from _packet(packet)
    yield from ("  " + _check(check) for check in conversation.checks)


def verdict(conversation: Conversation, show_keys: bool) -> Iterator[str]:
    run = (
        f"{conversation.method or conversation.protocol} "
        f"{'fast re-authentication' if conversation.fast else 'authentication'}"
    )
    end = {True: "was accepted", False: "was rejected", None: "has no result here"}[conversation.accepted]
    if conversation.reason is not None:
        end += f", but fails a check ({conversation.reason})" if conversation.accepted else f" ({conversation.reason})"
    yield f"{run}{f' of IMSI {conversation.imsi}' if conversation.imsi else ''} {end}."
    if show_keys and conversation.keys is not None:
        yield from (f"  MSK   {conversation.keys.msk.hex()}", f"  EMSK  {conversation.keys.emsk.hex()}")
    yield from explanation(conversation)


def explanation(conversation: Conversation) -> Iterator[str]:
    for diagnosis in conversation.diagnoses:
        yield f"Diagnosis ({diagnosis.mistake}): {diagnosis.message}"
        yield f"  {diagnosis.change}"
    yield from conversation.notes


def _packet(packet: Shown) -> Iterator[str]:
    about = [f"id {packet.data[1]}"] if len(packet.data) > 1 and packet.name.startswith("EAP") else []
    about += [f"frame {packet.frame}"] * (packet.frame is not None) + [f"sent {packet.repeats + 1} times"] * bool(
        packet.repeats
    )
    yield (
        f"  |{'------->' if packet.sender is Side.PEER else '<-------'}|  {packet.name}"
        + f"  ({', '.join(about)})" * bool(about)
    )
    if packet.text:
        yield f"{_RAILS}     {packet.text}"
    for field in packet.fields:
        yield _field(field, "")
        yield from (_field(inner, "    ") for inner in field.inner)
    for fault in packet.faults:
        where = "" if fault.offset is None else f" at offset {fault.offset}"
        yield f"{_RAILS}{'CUT' if packet.cut else f'FAULT{where}'}: {fault.message}"
    yield from (_RAILS + _check(check) for check in packet.checks)


def _field(field: Field, indent: str) -> str:
    value = field.value if len(field.value) <= _WIDEST + 32 else f"{field.value[:_WIDEST]}... ({field.size} bytes)"
    return f"{_RAILS}{indent}{field.offset:3}  {' '.join(filter(None, (field.name, value)))}  -- {field.meaning}"


def _check(check: Check) -> str:
    return f"{'ok ' if check.passed else 'BAD'}  {check.name}{f': {check.detail}' if check.detail else ''}"
