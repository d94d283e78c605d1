"""A real SIM, USIM or ISIM behind the `Card` interface."""

import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Literal, Self, TypeVar

from simaka._base import UnreachableError, UsageError, integer, is_imsi, octets, utf8
from simaka.algorithms import Authenticated, BadAutn, Triplet
from simaka.card._card import OutOfSync
from simaka.card._driver._commands import Commands, SimCommands, UiccCommands
from simaka.card._driver._gba import GbaCommands
from simaka.card._driver._pin import Pin, PinGuard, PinWanted
from simaka.card._errors import CardError, CardResetError, PinError
from simaka.card._iso import _files, _gba, _status, _suci
from simaka.card._iso._apdu import Link, Transport
from simaka.card._iso._files import Application, Fid
from simaka.identity import Suci, SuciPublicKey
from simaka.kdf._internal import encode_impi, naf_id

T = TypeVar("T")

Choice = Literal["usim", "isim", "sim"] | bytes | None

MAX_RESETS = 2
"""How often one operation starts over after the card was reset."""

_NO_DIRECTORY = (0x67, 0x68, 0x6A, 0x6B, 0x6D, 0x6E, 0x94)
"""How a 2G SIM turns down a UICC's class, its parameters or its files."""


class _OtherCard(CardError):
    """The card in the reader is not the one that was opened."""


class SmartCard:
    """A real SIM, USIM or ISIM as a `Card`. `open_pcsc` and `open_modem` make one.

    Each property is read from the card at its first use, so it may raise `CardError` or `UnreachableError` as the
    methods do. The driver writes no file on the card, except EF_GBABP in GBA_U.

    Args:
        link: The connection to the card. Closing the card closes it, and so does a failure here.
        pin: The PIN, or a function that is given the tries left and returns the PIN. It is used only if the card is
            locked.
        allow_last_try: Whether to send the PIN even if a wrong one would block the card.
        application: Where to authenticate: `"usim"`, `"isim"`, `"sim"`, or the start of an AID. The default is the
            first USIM, else the first ISIM, else the 2G SIM.
        mnc_length: The number of digits in the MNC, 2 or 3. It replaces what the card's EF_AD says.
        trace: A function that receives a line for each APDU, with PINs and keys masked.

    Raises:
        CardError: The card is not a SIM, lacks the application, or refused a command.
        UnreachableError: The card cannot be reached.
        UsageError: An argument is not valid.
    """

    def __init__(
        self,
        link: Link,
        *,
        pin: Pin = None,
        allow_last_try: bool = False,
        application: Choice = None,
        mnc_length: int | None = None,
        trace: Callable[[str], None] | None = None,
    ) -> None:
        self._link, self._lock, self._closed = link, threading.RLock(), False
        self._transport = transport = Transport(link, trace)
        self._uicc, self._sim = UiccCommands(transport), SimCommands(transport)
        self._iccid: str | None = None
        self._in_doubt = False
        """Whether the card may have been swapped since its ICCID was last read."""
        self._warnings: dict[str, None] = {}
        self._selectable: dict[Application, bool] = {}
        try:
            self._mnc_length = None if mnc_length is None else integer("mnc_length", mnc_length, 2, 3)
            if application not in (None, "usim", "isim", "sim") and not isinstance(application, bytes):
                raise UsageError("application must be 'usim', 'isim', 'sim', or an AID as bytes")
            self._guard = PinGuard(pin, allow_last_try)
            self._commands: Commands = self._sim if application == "sim" else self._uicc
            self._applications = () if application == "sim" else self._unlocked(b"", self._read_directory)
            self._chosen = self._choose(application)
            self._commands = self._sim if self._chosen is None else self._uicc
            self._iccid = self._unlocked(b"", self._read_iccid)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the link. The card is not reset, so it stays unlocked while it has power."""
        with self._lock:
            if not self._closed:
                self._closed = True
                self._link.close()

    @property
    def iccid(self) -> str:
        """The card's serial number, or an empty string if the card has none."""
        return self._iccid or ""

    @property
    def warnings(self) -> tuple[str, ...]:
        """A sentence for each problem that the driver has worked around so far, such as an unreadable record."""
        return tuple(self._warnings)

    @property
    def applications(self) -> tuple[Application, ...]:
        """The applications that EF_DIR lists."""
        return self._applications

    @property
    def application(self) -> Application | None:
        """The application in use, or None for a 2G SIM."""
        return self._chosen

    @property
    def is_usim(self) -> bool:
        """Whether the application in use can run `authenticate`. A 2G SIM has only `run_gsm`."""
        return self._chosen is not None

    # pyright does not accept a cached_property where `Card` has a property, so these two wrap theirs.
    @property
    def imsi(self) -> str:
        """The IMSI, read at first use. On a card with an ISIM alone, it is the user part of the IMPI."""
        return self._cached_imsi

    @property
    def mnc_length(self) -> int | None:
        """The digits in the MNC, read at first use, or None if the card does not say."""
        return self._cached_mnc_length

    @cached_property
    def _cached_imsi(self) -> str:
        if self._chosen is None or self._first("usim") is not None:
            return _files.decode_imsi(self._within(self._first("usim"), lambda: self._commands.read(Fid.EF_IMSI)))
        user = (self.impi or "").partition("@")[0]
        if not is_imsi(user):
            raise CardError("the card has no USIM, and its IMPI holds no IMSI")
        return user

    @cached_property
    def _cached_mnc_length(self) -> int | None:
        return self._mnc_length or _files.decode_mnc_length(self._optional("usim", Fid.EF_AD))

    @cached_property
    def services(self) -> frozenset[int]:
        """The numbers of the available services, from EF_UST or a SIM's EF_SST."""
        return _files.decode_services(self._optional("usim", Fid.EF_UST), 1 if self.is_usim else 2)

    @cached_property
    def has_gba(self) -> bool:
        """Whether the application in use lists the GBA context (GBA_U) among its services."""
        if self._chosen is not None and self._chosen.kind == "isim":
            return _gba.ISIM_SERVICE in _files.decode_services(self._optional("isim", _gba.EF_IST), 1)
        return self.is_usim and _gba.SERVICE in self.services

    @cached_property
    def impi(self) -> str | None:
        """The ISIM's private identity, or None without an ISIM."""
        return _files.decode_text(self._optional("isim", Fid.EF_IMPI))

    @cached_property
    def domain(self) -> str | None:
        """The ISIM's home network domain."""
        return _files.decode_text(self._optional("isim", Fid.EF_DOMAIN))

    def authenticate(self, rand: bytes, autn: bytes) -> Authenticated | OutOfSync | BadAutn:
        """Run UMTS AKA (TS 33.102 6.3.3). An accepted challenge advances the card's SQN.

        Args:
            rand: The 16-byte challenge.
            autn: The network's 16-byte authentication token.

        Returns:
            `Authenticated` with RES, CK and IK, `OutOfSync` if the SQN is not fresh, or `BadAutn` if the MAC is wrong.

        Raises:
            UsageError: The card is a 2G SIM, or a value has the wrong length.
            CardError: The card refused the command, or stays locked (`PinError`).
            UnreachableError: The card cannot be reached.
        """
        if self._chosen is None:
            raise UsageError("this card is a 2G SIM, and cannot run UMTS AKA")
        rand, autn = octets("RAND", rand, 16), octets("AUTN", autn, 16)
        return self._within(self._chosen, lambda: self._uicc.authenticate(rand, autn))

    def run_gsm(self, rand: bytes) -> Triplet:
        """Run the GSM algorithm: A3 and A8 on a SIM, or the GSM context on a USIM.

        Args:
            rand: The 16-byte challenge.

        Returns:
            The challenge with its SRES and Kc.

        Raises:
            UsageError: `rand` has the wrong length.
            CardError: The card refused the command, or stays locked (`PinError`).
            UnreachableError: The card cannot be reached.
        """
        rand = octets("RAND", rand, 16)
        return self._within(self._first("usim") or self._chosen, lambda: self._commands.run_gsm(rand))

    def suci(self, *, nswo: bool = False) -> Suci:
        """Return a fresh SUCI: from GET IDENTITY if the card makes it itself, and otherwise from its home network key.

        Args:
            nswo: Whether the SUCI is for Wi-Fi offload, for which a card may have a context of its own.

        Raises:
            CardError: The card is not set up for a SUCI.
        """
        usim, uicc = self._first("usim"), self._uicc
        if usim is None or _suci.PRIVACY not in self.services:
            raise CardError("the card is not set up for a SUCI: it lacks service 124, so give the home network's key")
        if _suci.BY_USIM in self.services:
            context = _suci.NSWO_CONTEXT if nswo and _suci.NSWO in self.services else _suci.SUCI_CONTEXT
            return _suci.decode_suci(self._within(usim, lambda: uicc.get_identity(context)))

        def home_key() -> SuciPublicKey:
            uicc.select_in_application(Fid.DF_5GS)
            return _suci.decode_home_key(uicc.read(Fid.EF_SUCI_CALC_INFO), uicc.read(Fid.EF_ROUTING_INDICATOR))

        return self._within(usim, home_key).conceal(self.imsi, mnc_length=self.mnc_length)

    def gba_bootstrap(self, rand: bytes, autn: bytes) -> bytes | OutOfSync | BadAutn:
        """Put a BSF's challenge to the card's GBA context, which keeps CK and IK to itself (GBA_U).

        Args:
            rand: The challenge.
            autn: AUTN*, as a BSF sends it to a card that it knows to have GBA_U.

        Returns:
            RES if the card accepts the challenge, and otherwise its reason.

        Raises:
            CardError: The card has no GBA context.
        """
        rand, autn, gba = octets("RAND", rand, 16), octets("AUTN", autn, 16), self._gba()
        return self._within(self._chosen, lambda: gba.bootstrap(rand, autn))

    def gba_record(self, rand: bytes, *, btid: str, lifetime: str) -> None:
        """Write the result of a bootstrapping to EF_GBABP, as a terminal must.

        Args:
            rand: The challenge that `gba_bootstrap` accepted.
            btid: The B-TID that the BSF gave.
            lifetime: The end of the key's life, in the BSF's words.

        Raises:
            CardError: The file is too small, or the card has bootstrapped again since.
        """
        rand, gba = octets("RAND", rand, 16), self._gba()
        self._within(self._chosen, lambda: gba.record(rand, utf8(btid), utf8(lifetime)))

    def gba_naf_key(self, rand: bytes, *, impi: str, naf: str, ua_protocol: bytes) -> bytes:
        """Have the card derive the key for one application server.

        Args:
            rand: The challenge that `gba_bootstrap` accepted.
            impi: The private identity. An ISIM uses its own instead.
            naf: The server's DNS name.
            ua_protocol: The five bytes that name the protocol in which the key is used.

        Returns:
            Ks_ext_NAF.

        Raises:
            CardError: The card has bootstrapped again since, or never has.
        """
        rand, names, gba = octets("RAND", rand, 16), (naf_id(naf, ua_protocol), encode_impi(impi)), self._gba()
        return self._within(self._chosen, lambda: gba.derive(rand, *names))

    def _gba(self) -> GbaCommands:
        if self._chosen is None:
            raise UsageError("this card is a 2G SIM, and has no GBA context")
        return GbaCommands(self._transport, self._chosen.kind or "usim")

    def _read_directory(self) -> tuple[Application, ...]:
        try:
            self._uicc.select(Fid.MF)
            records = self._uicc.records(Fid.EF_DIR, self._warnings.setdefault)
        except CardError as error:
            if error.status is None or error.status >> 8 not in _NO_DIRECTORY:
                raise
            return ()
        return tuple(filter(None, map(_files.decode_application, records)))

    def _choose(self, wanted: Choice) -> Application | None:
        def matches(each: Application) -> bool:
            return (
                each.aid.startswith(wanted) if isinstance(wanted, bytes) else each.kind == (wanted or each.kind or "")
            )

        found = sorted(filter(matches, self._applications), key=lambda each: each.kind != "usim")
        found = [each for each in found if each.kind != "isim" or found[0].kind == "usim" or self._is_there(each)]
        if not found and wanted not in (None, "sim"):
            name = "such application" if isinstance(wanted, bytes) else wanted
            raise CardError(f"the card lists no {name} in EF_DIR that can be selected")
        return found[0] if found else None

    def _first(self, kind: str) -> Application | None:
        listed = (each for each in (self._chosen, *self._applications) if each and each.kind == kind)
        return next((each for each in listed if kind != "isim" or self._is_there(each)), None)

    def _is_there(self, isim: Application) -> bool:
        """Workaround: some cards list an ISIM that cannot be selected."""
        if isim not in self._selectable:
            try:
                self._within(isim, lambda: None)
                self._selectable[isim] = True
            except (PinError, _OtherCard):
                raise
            except CardError as error:
                self._warnings[f"the ISIM that EF_DIR lists counts as absent, because {error}"] = None
                self._selectable[isim] = False
        return self._selectable[isim]

    def _read_iccid(self) -> str:
        try:
            self._commands.select(Fid.MF)
        except CardError as error:
            if error.status is None or self.is_usim:
                raise
            raise CardError(f"this is not a SIM, and it lists no USIM: {error}", error.status) from None
        try:
            return _files.decode_iccid(self._commands.read(Fid.EF_ICCID))
        except CardError as error:
            if error.status is None or error.status in _status.ACCESS_DENIED:
                raise
            return ""

    def _check_identity(self) -> None:
        """Refuse to go on with another card. It would get this one's PIN, and answer under this one's IMSI."""
        if self._iccid is not None:
            self._in_doubt = True
            try:
                same = self._read_iccid() == self._iccid
            except CardError as error:
                if error.status is None:
                    raise
                if error.status in _status.ACCESS_DENIED:  # A locked modem shows nothing of its card yet.
                    return
                same = False
            if not same:
                raise _OtherCard("another card has been put in: put the first one back, or open this one anew")
        self._in_doubt = False

    def _optional(self, kind: str, fid: int) -> bytes:
        application = self._first(kind)
        if application is None and (self.is_usim or kind == "isim"):
            return b""

        reached = False

        def read() -> bytes:
            nonlocal reached
            reached = True
            try:
                return self._commands.read(fid)
            except CardError as error:
                if error.status not in _status.NOT_FOUND:  # That is no reason to ask for the PIN.
                    raise
                return b""

        try:
            return self._within(application, read)
        except CardError as error:
            if not reached or error.status is None or error.status in _status.ACCESS_DENIED:
                raise
            self._warnings[str(error)] = None
            return b""

    def _within(self, application: Application | None, operation: Callable[[], T], *, enter: bool = True) -> T:
        """Run an operation in an application, which is selected anew because another program may have left it."""
        aid = application.aid if application else b""

        def entered() -> T:
            nonlocal enter
            if enter:
                self._commands.enter(aid)
            enter = True  # If the operation is tried again, something else has been selected in between.
            return operation()

        return self._unlocked(aid, entered)

    def _unlocked(self, aid: bytes, operation: Callable[[], T]) -> T:
        """Run an operation. If the card refuses it, ask the card whether it is locked, and then try it with the PIN."""

        def unlocking() -> T:
            try:
                return operation()
            except CardError as error:
                state = None if error.status is None else self._commands.pin_state(aid)
                if state is None or not (state.certain or error.status in _status.MAYBE_LOCKED):
                    raise
            self._check_identity()
            if self._iccid is not None:  # Reading the ICCID has left the application.
                with suppress(CardError):
                    self._commands.enter(aid)
            self._guard.unlock(self.iccid, state, self._commands.verify)
            if self._in_doubt:
                self._check_identity()
            return operation()

        try:
            return self._exclusively(unlocking)
        except PinWanted as wanted:
            tries_left = wanted.tries_left
        self._guard.ask(tries_left)
        return self._exclusively(unlocking)

    def _exclusively(self, operation: Callable[[], T]) -> T:
        with self._lock:
            if self._closed:
                raise UsageError("the card is closed")
            for _ in range(MAX_RESETS):
                with suppress(CardResetError):
                    return self._in_transaction(operation)
            return self._in_transaction(operation)

    def _in_transaction(self, operation: Callable[[], T]) -> T:
        try:
            with self._link.transaction():
                if self._in_doubt:
                    self._check_identity()
                return operation()
        except UnreachableError:
            self._in_doubt = True
            raise
