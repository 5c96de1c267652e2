"""Why a broker did not let us in. The MQTT client loses TLS alerts, so this shakes hands itself."""

import socket
import ssl

import aiomqtt

from qwdr_broker.address import BrokerAddress
from qwdr_scenarios.errors import InputError

_WITHIN = 2.0  # seconds, for each step
_NOT_LET_IN = (4, 5, 134, 135)  # CONNACK codes: bad user name or password, and not authorised
# An MQTT 3.1.1 CONNECT with no name or password, since it is sent in clear.
_PLAIN_CONNECT = b"\x10\x10\x00\x04MQTT\x04\x02\x00\x05\x00\x04qwdr"
_CONNACK = b"\x20"

# By OpenSSL's X509_V_ERR codes.
_BROKER_CERTIFICATE = {
    (9, 10): "renew the broker's certificate or its authority's, or set this machine's clock",
    (62, 64): "use the name in its certificate in --broker, or add this one as a subjectAltName",
    (2, 7, 18, 19, 20, 21): "give the authority that signed its certificate with --ca-file",
    (32, 92): "issue the authority's certificate again with "
    "`-addext keyUsage=critical,keyCertSign`, which Python needs from 3.13 on",
}
_OUR_CERTIFICATE = {
    "CERTIFICATE_EXPIRED": "has expired; renew it",
    "CERTIFICATE_REVOKED": "has been revoked; get a new one",
    "UNKNOWN_CA": "is from an authority that the broker does not trust; "
    "use one signed by the authority in the broker's cafile",
}


def unreachable(address: BrokerAddress, error: aiomqtt.MqttError) -> InputError:
    """The error for a failure whose cause is not known."""
    if isinstance(error.__context__, OSError) and not isinstance(error.__context__, ssl.SSLError):
        fix = "check the address, or start one with `qwdr broker`"
    elif address.tls:
        fix = "check that this is its MQTT port, and that it accepts our --cert-file"
    else:
        fix = "check that this is its MQTT port, and read its log"
    return _cannot_connect(address, f"{error}; {fix}")


def lasting_cause(address: BrokerAddress, error: aiomqtt.MqttError) -> InputError | None:
    """The error for a failure that trying again cannot fix, if this is one. It blocks."""
    code = getattr(error, "rc", None)
    if getattr(code, "value", code) in _NOT_LET_IN and "Connect" in type(error).__name__:
        fix = "check QWDR_USERNAME, and QWDR_PASSWORD or --password-file"
        return _cannot_connect(address, f"{error} for {address.account}; {fix}")
    if isinstance(error.__context__, ConnectionRefusedError | socket.gaierror):
        return None
    cause = _tls_fault(address) if address.tls else _wants_tls(address)
    return _cannot_connect(address, cause) if cause else None


def _cannot_connect(address: BrokerAddress, why: str) -> InputError:
    return InputError(f"cannot connect to the broker at {address.url}: {why}")


def _tls_fault(address: BrokerAddress) -> str | None:
    context = address.tls_context()
    assert context
    try:
        with context.wrap_socket(_dial(address), server_hostname=address.host) as secured:
            secured.recv(1)  # under TLS 1.3, a client is refused after its handshake has ended
    except ssl.SSLCertVerificationError as error:
        fixes = (fix for codes, fix in _BROKER_CERTIFICATE.items() if error.verify_code in codes)
        fix = next(fixes, "issue that certificate again without this fault")
        return f"its certificate was not accepted ({error.verify_message.rstrip('.')}); {fix}"
    except OSError as error:
        if alert := (getattr(error, "reason", None) or "").partition("_ALERT_")[2]:
            return _refused_with(address, alert)
        if _speaks_in_clear(address):
            return "this port has no TLS; give the broker's TLS port, often 8883, or write mqtt://"
    return None


def _refused_with(address: BrokerAddress, alert: str) -> str:
    said = f"TLS alert: {alert.lower().replace('_', ' ')}"
    if alert in ("PROTOCOL_VERSION", "INTERNAL_ERROR", "UNRECOGNIZED_NAME"):
        return f"it ended the handshake ({said}); check its TLS settings, and read its log"
    if not address.cert_file:
        wants = "wants" if alert == "CERTIFICATE_REQUIRED" else "may want"
        return f"it {wants} a client certificate ({said}); give --cert-file and --key-file"
    otherwise = f"was refused ({said}); check its dates, and that the broker trusts its authority"
    return f"--cert-file {address.cert_file} {_OUR_CERTIFICATE.get(alert, otherwise)}"


def _wants_tls(address: BrokerAddress) -> str | None:
    try:
        ssl.create_default_context().wrap_socket(
            _dial(address), server_hostname=address.host
        ).close()
    except OSError as error:
        spoke = isinstance(error, ssl.SSLCertVerificationError) or "_ALERT_" in str(error)
        if not spoke:
            return None
    return "this port wants TLS; write mqtts://"


def _speaks_in_clear(address: BrokerAddress) -> bool:
    try:
        with _dial(address) as plain:
            plain.sendall(_PLAIN_CONNECT)
            return plain.recv(1) == _CONNACK
    except OSError:
        return False


def _dial(address: BrokerAddress) -> socket.socket:
    return socket.create_connection((address.host, address.port), _WITHIN)
