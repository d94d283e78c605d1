"""An attempt that comes over Diameter, and the answer to its success (TS 29.273 4.1.2.1, 5.1.2.1, 7.1.2.1)."""

from functools import partial

from simaka._base import Success
from simaka.aaa._attempt import Attempt
from simaka.aaa._diameter import _mobility
from simaka.aaa._diameter._authorization import key_of, permanent_nai
from simaka.aaa._home import _user_data
from simaka.aaa._service import Service
from simaka.aaa._sessions._rules import Grant, Verdict, admit_and_start
from simaka.codec import MobilityProtocol
from simaka.diameter import MobilityFeature
from simaka.diameter._internal import Application, Avps, Message, Reply, Result, avp
from simaka.kdf import MipKeys
from simaka.server._internal import Decision, Policy
from simaka.store._internal import Place

MAX_PASSED_ON = 512
"""The longest AVP that is passed on to the HSS."""


class GatewayAttempt(Attempt):
    """An attempt from a gateway. Its session starts with the authentication, because no accounting will follow."""

    invalid = 0
    busy = False

    def __init__(self, service: Service, policy: Policy, place: Place, first: Message) -> None:
        super().__init__(service, policy)
        self._place, self.key, self._application = place, key_of(first), first.application
        self._names_key = avp.EAP_KEY_NAME in first
        supported = first.get(avp.MIP6_FEATURE_VECTOR)
        self._supported = None if first.application in (Application.EAP, Application.S6B) else supported
        """The gateway's mobility protocols, if it wants us to choose among them."""
        self.rule = admit_and_start if self._supported is None else partial(_mobility.admit_and_choose, self._supported)

    def note_for_hss(self, request: Message) -> None:
        """Keep what the gateway says of the device. An ePDG learns the IMEI only in a later round."""
        kinds = avp.VISITED_NETWORK_IDENTIFIER, avp.AAA_FAILURE_INDICATION, avp.TERMINAL_INFORMATION
        skipped = 1 if self._application == Application.S6B else 0  # There, the visited network is the home agent's.
        request.group(avp.TERMINAL_INFORMATION)  # If it is malformed, the gateway hears of that, and not the HSS.
        avps = [
            each
            for kind in kinds[skipped:]
            for each in (request.copy(kind) or self.for_hss.copy(kind))[:1]
            if len(each) <= MAX_PASSED_ON
        ]
        self.for_hss = Avps(b"".join([*avps, avp.SERVICE_SELECTION(self._place.apn) if self._place.apn else b""]))

    @property
    def place(self) -> Place:
        return self._place

    @property
    def origin(self) -> tuple[str, str, str]:
        return self._place.client, self._place.host, self._place.station

    async def answer(self, success: Success) -> Reply:
        """Return what the gateway is granted."""
        assert self.grant is not None
        session, profile, _ = self.grant
        if self._application == Application.EAP:
            return Result.SUCCESS, [*self._keys(success), avp.SESSION_TIMEOUT(profile.session_timeout)]
        nai = self._permanent_nai(self.grant)
        # VectorCore's ePDG takes the IMSI from User-Name, also where the device has given a temporary identity.
        avps = [
            *self._keys(success),
            avp.USER_NAME(nai.encode()),
            avp.MOBILE_NODE_IDENTIFIER(nai),
            *_user_data.authorization(profile, self.user_data, session.place),
        ]
        if self._application == Application.STA and success.network_name:
            avps.append(avp.ANID(success.network_name))
        if self._supported is not None:
            avps.append(avp.MIP6_FEATURE_VECTOR(_mobility.granted(session, self._supported)))
            if self._supported & MobilityFeature.PMIP6 and not session.mobility:
                self._service.report.warn(
                    f"peer {self._place.client} is refused PMIP, because the access was not authenticated with AKA"
                )
        if session.mobility == MobilityProtocol.MIPV4:  # Also where a re-authentication keeps the choice (5.1.2.3.2)
            keys, apn = MipKeys(success.keys.emsk), session.place.apn
            apn = "" if apn == profile.apn_for("") else apn
            spi = await self._service.worker.call(_mobility.keep_keys, session, keys, apn, nai)
            avps += [avp.MIP_FA_RK(keys.fa_rk), avp.MIP_FA_RK_SPI(spi)]
        return Result.SUCCESS, avps

    def _keys(self, success: Success) -> list[bytes]:
        avps = [avp.EAP_PAYLOAD(success.packet), avp.EAP_MASTER_SESSION_KEY(success.keys.msk)]
        return avps + [avp.EAP_KEY_NAME(success.keys.session_id)] * self._names_key

    def _permanent_nai(self, grant: Grant) -> str:
        assert self._service.settings.diameter is not None
        return permanent_nai(grant.session, self._service.settings.diameter.identity.realm)

    def _on_verdict(self, verdict: Verdict) -> Decision:
        decision = super()._on_verdict(verdict)
        if isinstance(verdict, Grant) and verdict.session.mobility_offer and verdict.session.mobility:
            return MobilityProtocol(verdict.session.mobility)
        return decision
