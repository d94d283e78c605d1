"""An HSS's Non-3GPP-User-Data as a profile, and a profile as AVPs (TS 29.273 8.2.3.1)."""

from typing import Any

from attrs import evolve

from simaka.diameter._internal import Avps, AvpType, avp
from simaka.store._internal import PDN, AccessType, Place
from simaka.subscribers import Profile
from simaka.subscribers._internal import ANY_APN, MAX_TIMEOUT, bare_apn

_IPV4V6 = 2
_RAT_HRPD = 2001
_FOR_PDN_GATEWAYS: tuple[AvpType[Any], ...] = (avp.SUBSCRIPTION_ID, avp.TRACE_INFO, avp.CHARGING_CHARACTERISTICS)
_FOR_ACCESS = (
    *_FOR_PDN_GATEWAYS,
    avp.APN_OI_REPLACEMENT,
    avp.EMERGENCY_INFO,
    avp.UE_USAGE_TYPE,
    avp.CORE_NETWORK_RESTRICTIONS,
    avp.MPS_PRIORITY,
)
"""What the answers on STa and SWm repeat from the user data (5.1.2.1.1, 7.1.2.1.1)."""


def as_profile(data: bytes, default: Profile) -> Profile:
    """Raises `ProtocolError`."""
    user, configurations = Avps(data), _configurations(data)
    usual = user.get(avp.CONTEXT_IDENTIFIER)
    apns = sorted(configurations, key=lambda apn: configurations[apn].get(avp.CONTEXT_IDENTIFIER) != usual)
    return evolve(
        default,
        barred=bool(user.get(avp.NON_3GPP_IP_ACCESS)),
        apns=() if bars_apns(data) else tuple(apns),
        session_timeout=min(user.get(avp.SESSION_TIMEOUT) or default.session_timeout, MAX_TIMEOUT),
    )


def bars_access(data: bytes, place: Place) -> bool:
    return place.access != PDN and place.rat_type in Avps(data).all(avp.RAT_TYPE)


def bars_apns(data: bytes) -> bool:
    return bool(Avps(data).get(avp.NON_3GPP_IP_ACCESS_APN))


def forbids(profile: Profile, data: bytes, place: Place) -> bool:
    """Whether a session that was admitted earlier may not go on."""
    return profile.barred or bool(place.apn and profile.apn_for(place.apn) is None) or bars_access(data, place)


def updated(old: bytes, new: bytes) -> bytes:
    """New data without an APN changes only what it has (8.1.2.3.3)."""
    before, after = Avps(old), Avps(new)
    if avp.APN_CONFIGURATION in after:
        return new
    kinds = (
        *_FOR_ACCESS,
        avp.AMBR,
        avp.NON_3GPP_IP_ACCESS,
        avp.NON_3GPP_IP_ACCESS_APN,
        avp.RAT_TYPE,
        avp.SESSION_TIMEOUT,
        avp.CONTEXT_IDENTIFIER,
        avp.APN_CONFIGURATION,
    )
    return b"".join(each for kind in kinds for each in after.copy(kind) or before.copy(kind))


def authorization(profile: Profile, data: bytes, place: Place) -> list[bytes]:
    """Return what a gateway is told. Trusted access hears of all APNs, and any other gateway of its own."""
    apn = None if place.access == AccessType.TRUSTED else place.apn
    stored, avps = _configurations(data), [avp.SESSION_TIMEOUT(profile.session_timeout)]
    for number, name in enumerate(profile.apns, 1):
        if apn in (None, name) or (name == ANY_APN and apn not in profile.apns):
            ours = avp.CONTEXT_IDENTIFIER(number) + avp.PDN_TYPE(_IPV4V6) + avp.SERVICE_SELECTION(name)
            configuration = stored.get(name) or Avps(ours)
            if apn is None and number == 1:
                avps += configuration.copy(avp.CONTEXT_IDENTIFIER)
            avps.append(avp.APN_CONFIGURATION(configuration.data))
    kinds = _FOR_PDN_GATEWAYS if place.access == PDN else _FOR_ACCESS
    return avps + Avps(data).copy(*kinds, *[avp.AMBR] * (apn is None and place.rat_type == _RAT_HRPD))


def _configurations(data: bytes) -> dict[str, Avps]:
    return {bare_apn(each[avp.SERVICE_SELECTION]): each for each in Avps(data).groups(avp.APN_CONFIGURATION)}
