"""The server under load, and how each process makes its client for it."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any, Self

from simaka._base import UsageError
from simaka._net import mutual_context
from simaka.diameter import AsyncDiameterClient, Interface
from simaka.radius import AsyncRadiusClient

Client = AsyncRadiusClient | AsyncDiameterClient
File = str | PathLike[str]


class LoadTarget:
    """The server that `run_load` authenticates against. Make one with `LoadTarget.radius` or `LoadTarget.diameter`."""

    def __init__(self, *, _is_diameter: bool, _options: dict[str, Any]) -> None:
        # It holds only plain values, because it is sent to other processes.
        self._is_diameter, self._options = _is_diameter, _options
        client_for(self, in_flight=1)  # A client checks its arguments, and opens nothing until it is used.

    @classmethod
    def radius(
        cls,
        host: str,
        port: int = 1812,
        *,
        secret: str | bytes,
        timeout: float = 10.0,
        attributes: Iterable[tuple[int, bytes]] = (),
    ) -> Self:
        """Describe a RADIUS server.

        Args:
            host: The server's name or address.
            port: The server's UDP port.
            secret: The secret that is shared with the server.
            timeout: For how many seconds each request is retransmitted.
            attributes: Pairs of a type and bytes, which go into every request.

        Returns:
            The target.

        Raises:
            UsageError: An argument is not valid.
        """
        options = {"host": host, "port": port, "secret": secret, "timeout": timeout, "attributes": list(attributes)}
        return cls(_is_diameter=False, _options=options)

    @classmethod
    def diameter(
        cls,
        host: str,
        port: int = 3868,
        *,
        interface: Interface | str,
        origin_host: str,
        origin_realm: str | None = None,
        destination_realm: str | None = None,
        apn: str | None = None,
        network_name: str | None = None,
        tls: tuple[File, File, File] | None = None,
        sctp: bool = False,
        timeout: float = 10.0,
    ) -> Self:
        """Describe a Diameter server, or a relay in front of one.

        Args:
            host: Its name or address.
            port: Its port.
            interface: `swm`, `sta`, `swa`, `s6b` or `eap`.
            origin_host: Our Diameter identity. Several processes each need their own, so they add their number to its
                first label: `gateway.example` becomes `gateway-1.example`, `gateway-2.example` and so on.
            origin_realm: Our realm. The default is `origin_host` without its first label.
            destination_realm: The server's realm. The default is that of the node at `host`.
            apn: The APN to ask for.
            network_name: The access network identity (ANID) to send. On STa the default is `WLAN`.
            tls: For mutual TLS, the PEM files of our certificate, its key and the CA.
            sctp: Whether to connect over SCTP instead of TCP.
            timeout: Seconds to wait for the connection, and for each answer.

        Returns:
            The target.

        Raises:
            UsageError: An argument is not valid.
        """
        if tls is not None and len(tls) != 3:
            raise UsageError("tls must name three files: the certificate, its key and the CA")
        options = {
            "host": host,
            "port": port,
            "interface": interface,
            "origin_host": origin_host,
            "origin_realm": origin_realm,
            "destination_realm": destination_realm,
            "apn": apn,
            "network_name": network_name,
            "tls": tls and tuple(map(Path, tls)),
            "sctp": sctp,
            "timeout": timeout,
        }
        return cls(_is_diameter=True, _options=options)


def is_diameter(target: LoadTarget) -> bool:
    """Return whether the target is reached over Diameter."""
    return target._is_diameter


def client_for(target: LoadTarget, *, in_flight: int, process: int | None = None) -> Client:
    """Make a client. `process` is the caller's number, from 1, if it is one of several."""
    options = dict(target._options)
    if not target._is_diameter:
        return AsyncRadiusClient(**options, max_in_flight=in_flight)
    if files := options["tls"]:
        options["tls"] = mutual_context(server=False, certificate=files[0], key=files[1], ca=files[2])
    if process is not None:  # RFC 6733 2.1: two peers have one connection between them.
        label, dot, rest = options["origin_host"].partition(".")
        options["origin_host"] = f"{label}-{process}{dot}{rest}"
    # A session that is being ended holds a place in the client, and the next run must not wait for that.
    return AsyncDiameterClient(**options, max_in_flight=2 * in_flight, max_sessions=0)
