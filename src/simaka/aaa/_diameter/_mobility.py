"""The choice of a mobility protocol, and PMIP's rule (TS 24.302 6.3.3, TS 29.273 5.1.2.1.2, TS 33.402 9.3.1.2)."""

from simaka._base import Method
from simaka.aaa._home import _user_data
from simaka.aaa._sessions import _rules
from simaka.aaa._sessions._rules import Profiles, Verdict
from simaka.auc import Refusal
from simaka.codec import MobilityOffer, MobilityProtocol
from simaka.diameter import MobilityFeature
from simaka.diameter._internal import avp
from simaka.kdf import MipKeys
from simaka.server import Applicant
from simaka.store._internal import AccessType, Mobility, Place, Session, Tables

NETWORK_BASED = MobilityFeature.PMIP6 | MobilityFeature.GTP


def admit_and_choose(
    supported: int, tables: Tables, applicant: Applicant, place: Place, profiles: Profiles, now: float
) -> Verdict:
    """Admit a device at a gateway with this MIP6-Feature-Vector, and store the choice in its session."""
    offer = _last_offer(tables, applicant, place) if applicant.fast else applicant.mobility
    grant = _rules.admit_and_start(tables, applicant, place, profiles, now)
    if isinstance(grant, Refusal):
        return grant
    (stored,) = tables.sessions.by_id(grant.session.id)
    choice = _choose(offer, _possible(stored, supported, profiles.user_data))
    session = stored._replace(mobility_offer=int(offer or 0), mobility=int(choice or 0))
    tables.sessions.update(stored, session)
    return grant._replace(session=session)


def granted(session: Session, supported: int) -> int:
    """Return the MIP6-Feature-Vector that tells a gateway of the session's choice."""
    if session.mobility == MobilityProtocol.DSMIPV6:
        return MobilityFeature.ASSIGN_LOCAL_IP
    if session.mobility == MobilityProtocol.MIPV4:
        return MobilityFeature.MIP4
    return _network_based(session, supported)


def may_use_pmip(session: Session) -> bool:
    """PMIP is used only with an access authentication that is based on AKA (TS 33.402 9.3.1.2)."""
    return session.method in (Method.AKA, Method.AKA_PRIME)


def keep_keys(tables: Tables, session: Session, keys: MipKeys, apn: str, nai: str) -> int:
    """Store the root key of Mobile IPv4 for the home agent's request, and return its SPI."""
    tables.lock(session.imsi)
    spi = keys.spi(apn=apn, active=[each.spi for each in tables.mobility.of(session.imsi)])
    tables.mobility.put(session.id, Mobility(spi, apn, nai, keys.mip_rk))
    return spi


def trust(tables: Tables, imsi: str, now: float) -> list[bytes]:
    """Return AN-Trusted for the subscriber's newest access session, or nothing if it has none (9.1.2.1.3)."""
    newest = _rules.attachments(tables, imsi, now)[-1:]
    return [avp.AN_TRUSTED(each.place.access != AccessType.TRUSTED) for each in newest]


def _last_offer(tables: Tables, applicant: Applicant, place: Place) -> MobilityOffer | None:
    """Only a Challenge response carries an offer, so a fast run goes by that of the run before it."""
    tables.lock(applicant.imsi)
    alike = [
        each
        for each in tables.sessions.of(applicant.imsi)
        if each.place.access == place.access and each.method == applicant.method
    ]
    last = max(alike, key=lambda each: each.expires, default=None)
    return MobilityOffer(last.mobility_offer) if last and last.mobility_offer else None


def _network_based(session: Session, supported: int) -> int:
    return supported & (NETWORK_BASED if may_use_pmip(session) else MobilityFeature.GTP)


def _possible(session: Session, supported: int, user_data: bytes) -> list[MobilityProtocol]:
    """Return what the network can provide, in our order of preference.

    DSMIPv6 asks only for a local address, which every gateway is taken to have (7.1.2.1.2). Network-based mobility may
    be granted whatever the HSS says (8.2.3.28).
    """
    has_foreign_agent = supported & MobilityFeature.MIP4 and session.place.access == AccessType.TRUSTED
    possible = {
        MobilityProtocol.NBM: _network_based(session, supported),
        MobilityProtocol.MIPV4: has_foreign_agent and _user_data.allows(user_data, MobilityFeature.MIP4),
        MobilityProtocol.DSMIPV6: _user_data.allows(user_data, MobilityFeature.MIP6_INTEGRATED),
    }
    return [protocol for protocol, works in possible.items() if works]


def _choose(offer: MobilityOffer | None, possible: list[MobilityProtocol]) -> MobilityProtocol | None:
    if offer is None:  # Only the gateway speaks, and it cannot ask for DSMIPv6.
        wanted: list[MobilityProtocol | None] = [MobilityProtocol.NBM, MobilityProtocol.MIPV4]
    else:  # The last resort needs nothing of the device.
        wanted = [offer.preferred, *(each for each in possible if each in offer.supported), MobilityProtocol.NBM]
    return next((each for each in wanted if each in possible), None)
