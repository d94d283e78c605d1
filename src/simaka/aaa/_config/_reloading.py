"""Which settings a running server can take on."""

from typing import Any, TypeVar

from attrs import evolve

from simaka.aaa._config._settings import DiameterSettings, Settings

S = TypeVar("S", Settings, DiameterSettings)

_FIXED = {
    "database": "database",
    "subscribers": "subscribers",
    "database_timeout": "database_timeout",
    "listen": "radius.listen",
    "accounting": "radius.accounting",
    "radsec": "radsec.listen",
    "max_conversations": "eap.max_conversations",
    "conversation_timeout": "eap.timeout",
    "hlr": "hlr.address",
    "hlr_name": "hlr.name",
    "hlr_timeout": "hlr.timeout",
    "metrics": "metrics.listen",
}
"""The fields that need a restart, each with its key in the file."""
_FIXED_IN_DIAMETER = {
    "listen": "diameter.listen",
    "listen_tls": "diameter.listen_tls",
    "listen_sctp": "diameter.listen_sctp",
    "hss_realm": "hss.realm",
    "hss_host": "hss.host",
    "hss_timeout": "hss.timeout",
}


def reloaded(old: Settings, new: Settings) -> tuple[Settings, list[str]]:
    """Return the settings to run with, and the keys whose change must wait for a restart."""
    merged, waiting = _keeping(old, new, _FIXED)
    if old.radsec and new.radsec_context is None:
        merged = evolve(merged, radsec_context=old.radsec_context)
    before, after = old.diameter, new.diameter
    if before is None or after is None or _name(before) != _name(after):
        return evolve(merged, diameter=before), waiting + ["diameter"] * (before is not after)
    diameter, more = _keeping(before, after, _FIXED_IN_DIAMETER)
    return evolve(merged, diameter=evolve(diameter, tls=diameter.tls or before.tls)), waiting + more


def _keeping(old: S, new: S, fixed: dict[str, str]) -> tuple[S, list[str]]:
    kept: dict[str, Any] = {name: getattr(old, name) for name in fixed if getattr(old, name) != getattr(new, name)}
    return evolve(new, **kept), [fixed[name] for name in kept]


def _name(settings: DiameterSettings) -> tuple[str, str]:
    return settings.identity.host, settings.identity.realm
