"""Checks the Kafka properties for SASL. The client would fail silently on some of these mistakes."""

from collections.abc import Iterator, Mapping

from reservoird.common.suggest import did_you_mean
from reservoird.config.extras import why_missing

MSK = "AWS_MSK_IAM"
MECHANISM_NAMES = ("sasl.mechanism", "sasl.mechanisms")
_WITH_PASSWORD = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")
_MECHANISMS = (*_WITH_PASSWORD, "OAUTHBEARER", MSK, "GSSAPI")


def mechanism(properties: Mapping[str, str]) -> str:
    return next((properties[name] for name in MECHANISM_NAMES if name in properties), "").strip().upper()


def protocol(properties: Mapping[str, str]) -> str:
    default = "SASL_SSL" if mechanism(properties) == MSK else "PLAINTEXT"
    return properties.get("security.protocol", default).strip().upper()


def problems(properties: Mapping[str, str]) -> Iterator[tuple[str, str]]:
    """Yields (property, message) for each mistake."""
    if not protocol(properties).startswith("SASL_"):
        return
    chosen = mechanism(properties)
    name = next((name for name in MECHANISM_NAMES if name in properties), "security.protocol")
    if not chosen:
        yield name, f"SASL needs sasl.mechanism: one of {', '.join(_MECHANISMS)}"
    elif chosen not in _MECHANISMS:
        yield name, "unknown SASL mechanism" + did_you_mean(chosen, _MECHANISMS)
    elif chosen in _WITH_PASSWORD and not (properties.get("sasl.username") and properties.get("sasl.password")):
        yield name, f"{chosen} needs sasl.username and sasl.password, and neither may be empty"
    elif chosen == MSK and (missing := why_missing("msk")):
        yield name, f"{MSK} {missing}"
    elif chosen == "OAUTHBEARER" and not _has_tokens(properties):
        oidc = "sasl.oauthbearer.method=oidc with sasl.oauthbearer.token.endpoint.url"
        yield name, f"OAUTHBEARER needs a source of tokens: {oidc}. For Amazon MSK, the mechanism is {MSK}"


def _has_tokens(properties: Mapping[str, str]) -> bool:
    is_oidc = properties.get("sasl.oauthbearer.method", "").strip().lower() == "oidc"
    return is_oidc or "enable.sasl.oauthbearer.unsecure.jwt" in properties or "plugin.library.paths" in properties
