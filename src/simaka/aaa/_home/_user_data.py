"""An HSS's Non-3GPP-User-Data as a profile, and a profile as AVPs (TS 29.273 8.2.3.1)."""

from typing import Any

from attrs import evolve

from simaka.diameter import MobilityFeature
from simaka.diameter._internal import Avps, AvpType, avp
from simaka.store._internal import PDN, AccessType, Place
from simaka.subscribers import Profile
from simaka.subscribers._internal import ANY_APN, MAX_TIMEOUT, bare_apn

_IPV4V6 = 2
_DYNAMIC = 1
_FOR_PDN_GATEWAYS: tuple[AvpType[Any], ...] = (avp.SUBSCRIPTION_ID, avp.CHARGING_CHARACTERISTICS)
_FOR_ACCESS: tuple[AvpType[Any], ...] = (
    avp.CHARGING_CHARACTERISTICS,
    avp.APN_OI_REPLACEMENT,
    avp.EMERGENCY_INFO,
    avp.UE_USAGE_TYPE,
    avp.MPS_PRIORITY,
)
"""What the answers on both STa and SWm repeat from the user data (5.1.2.1.1, 7.1.2.1.1)."""
_FOR_TUNNELS = (*_FOR_ACCESS, avp.SUBSCRIPTION_ID, avp.CORE_NETWORK_RESTRICTIONS)


def as_profile(data: bytes, default: Profile) -> Profile:
    """Return `default` with what the user data say. Raises `ProtocolError` if they are malformed."""
    user, configurations = Avps(data), _configurations(data)
    # These are read again when a session has started. If they are malformed, say so before that.
    user.groups(avp.TRACE_INFO)
    user.get(avp.TWAN_DEFAULT_APN_CONTEXT_ID)
    user.get(avp.MIP6_FEATURE_VECTOR)
    for each in configurations.values():
        each.get(avp.PDN_GW_ALLOCATION_TYPE)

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


def allows(data: bytes, feature: MobilityFeature) -> bool:
    """Return whether a mobility protocol is subscribed. An HSS that names none rules out none (8.2.3.28)."""
    subscribed = Avps(data).get(avp.MIP6_FEATURE_VECTOR)
    return subscribed is None or bool(subscribed & feature)


def forbids(profile: Profile, data: bytes, place: Place) -> bool:
    """Whether a session that was admitted earlier may not go on."""
    return profile.barred or bool(place.apn and profile.apn_for(place.apn) is None) or bars_access(data, place)


def updated(old: bytes, new: bytes) -> bytes:
    """Return the user data after a push. A push without an APN replaces only the AVPs that it has (8.1.2.3.3)."""
    before, after = Avps(old), Avps(new)
    if avp.APN_CONFIGURATION in after:
        return new
    kinds = (
        *_FOR_TUNNELS,
        avp.TRACE_INFO,
        avp.TWAN_DEFAULT_APN_CONTEXT_ID,
        avp.AMBR,
        avp.MIP6_FEATURE_VECTOR,
        avp.NON_3GPP_IP_ACCESS,
        avp.NON_3GPP_IP_ACCESS_APN,
        avp.RAT_TYPE,
        avp.SESSION_TIMEOUT,
        avp.CONTEXT_IDENTIFIER,
        avp.APN_CONFIGURATION,
    )
    return b"".join(each for kind in kinds for each in after.copy(kind) or before.copy(kind))


def authorization(profile: Profile, data: bytes, place: Place, *, again: bool = False) -> list[bytes]:
    """Return what a gateway is told. `again` says that it has been told before, in the same session."""
    user, avps = Avps(data), [avp.SESSION_TIMEOUT(profile.session_timeout)]
    if place.access == AccessType.WLAN:  # Untrusted access connects to no APN by itself (table 4.1.2.1/2).
        return avps + user.copy(avp.MPS_PRIORITY)

    configurations = _subscribed(profile, data)
    if place.access == AccessType.TRUSTED:
        avps += _for_trusted_access(user, list(configurations.values()), Avps(place.route).get(avp.ANID))
    else:
        if own := configurations.get(place.apn) or configurations.get(ANY_APN):
            avps.append(avp.APN_CONFIGURATION(own.data))
        avps += user.copy(*(_FOR_PDN_GATEWAYS if place.access == PDN else _FOR_TUNNELS))

    # Without Trace-Data it ends a trace, and a new session has none to end.
    traces = [each for each in user.groups(avp.TRACE_INFO) if again or avp.TRACE_DATA in each]
    return avps + [avp.TRACE_INFO(each.data) for each in traces]


def has_static_gateway(configuration: Avps) -> bool:
    """Whether an APN's PDN gateway is part of the subscription, so that the HSS refuses another (8.1.2.2.2.2)."""
    return avp.MIP6_AGENT_INFO in configuration and configuration.get(avp.PDN_GW_ALLOCATION_TYPE) != _DYNAMIC


def _for_trusted_access(user: Avps, configurations: list[Avps], anid: str | None) -> list[bytes]:
    """Trusted access hears of all APNs, and a WLAN can have a default APN of its own (table 5.1.2.1/2)."""
    contexts = [each.get(avp.CONTEXT_IDENTIFIER) for each in configurations]
    default, for_wlan = next(iter(contexts), None), user.get(avp.TWAN_DEFAULT_APN_CONTEXT_ID)
    if anid == "WLAN" and for_wlan is not None and for_wlan in contexts:
        default = for_wlan
    avps = [] if default is None else [avp.CONTEXT_IDENTIFIER(default)]
    avps += [avp.APN_CONFIGURATION(each.data) for each in configurations]
    avps += user.copy(*_FOR_ACCESS, avp.SUBSCRIPTION_ID_ON_STA)
    if anid == "HRPD":
        avps += user.copy(avp.AMBR)
    return avps


def _subscribed(profile: Profile, data: bytes) -> dict[str, Avps]:
    """Return the configuration of each APN in the profile. It is a plain one of ours where the HSS has none."""
    stored, configurations = _configurations(data), {}
    for number, name in enumerate(profile.apns, 1):
        ours = avp.CONTEXT_IDENTIFIER(number) + avp.PDN_TYPE(_IPV4V6) + avp.SERVICE_SELECTION(name)
        configurations[name] = stored.get(name) or Avps(ours)
    return configurations


def _configurations(data: bytes) -> dict[str, Avps]:
    return {bare_apn(each[avp.SERVICE_SELECTION]): each for each in Avps(data).groups(avp.APN_CONFIGURATION)}
