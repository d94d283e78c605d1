"""The states of a server's run, and what it means when a peer gives up in one of them."""

from enum import IntEnum, auto

from simaka._base import Method
from simaka.codec import AT_CLIENT_ERROR_CODE, AT_PERMANENT_ID_REQ, ClientError, Message
from simaka.codec._internal import FlagType, explain


class State(IntEnum):
    """Each state is named for the request that awaits its response."""

    IDENTIFYING = auto()
    CHALLENGED = auto()
    REAUTHENTICATING = auto()
    NOTIFIED_SUCCESS = auto()
    NOTIFIED_FAILURE = auto()


LAST_SENT = {
    State.IDENTIFYING: "our request for its identity",
    State.CHALLENGED: "our challenge",
    State.REAUTHENTICATING: "our request for a fast re-authentication",
    State.NOTIFIED_SUCCESS: "our notification of success",
}

_OTHER_CAUSES_OF_REJECT = {
    Method.AKA: ", or it wants EAP-AKA'",
    Method.AKA_PRIME: ", or it expects another network name or forward secrecy",
}


def explain_client_error(response: Message, state: State, asked: FlagType | None) -> str:
    """Describe a Client-Error with its likely cause. `asked` is the last identity request that was sent."""
    message = f"the peer sent client error {explain(ClientError, response[AT_CLIENT_ERROR_CODE])}"
    if state == State.CHALLENGED and response.method == Method.SIM:
        return f"{message}: its card may have another key (were OP and OPc confused?)"
    if state == State.IDENTIFYING and asked is AT_PERMANENT_ID_REQ:
        return f"{message}: it may be unwilling to send its IMSI"
    return message


def explain_reject(method: Method) -> str:
    """Describe an Authentication-Reject with its possible causes, since the packet names none."""
    message = "the peer refused AUTN: its card has another K or OPc (were OP and OPc confused?)"
    return message + _OTHER_CAUSES_OF_REJECT[method]
