"""How the outcome of an authentication is shown."""

from simaka._base import OPTION_OF, Failure, Method, Success, printable


def as_document(outcome: Success | Failure, method: Method, show_keys: bool) -> dict[str, object]:
    entry: dict[str, object] = {"method": OPTION_OF[outcome.method or method]}
    entry |= {"kind": "fast" if outcome.fast else "full", "ok": isinstance(outcome, Success)}
    if isinstance(outcome, Failure):
        return entry | {"reason": outcome.reason, "message": outcome.message, "msk": None, "emsk": None}
    return entry | {
        "reason": None,
        "identity": printable(outcome.identity),
        "resynchronised": outcome.resynchronised,
        "network_name": outcome.network_name,
        "forward_secret": outcome.forward_secret,
        "trusted": outcome.trusted,
        "extensions": outcome.extensions,
        "session_id": outcome.keys.session_id,
        "msk": outcome.keys.msk if show_keys else None,
        "emsk": outcome.keys.emsk if show_keys else None,
    }


def as_text(outcome: Success | Failure, method: Method, show_keys: bool) -> str:
    run = f"{outcome.method or method} {'fast re-authentication' if outcome.fast else 'full authentication'}"
    if isinstance(outcome, Failure):
        return f"{run} failed ({outcome.reason}): {outcome.message}"
    text = f"{run} succeeded as {printable(outcome.identity)}"
    if outcome.resynchronised:
        text += ", after resynchronisation"
    if outcome.forward_secret:
        text += ", with forward secrecy"
    if outcome.trusted:
        text += ", over trusted access"
    if show_keys:
        text += f"\n  MSK   {outcome.keys.msk.hex()}\n  EMSK  {outcome.keys.emsk.hex()}"
    return text
