"""Turning the shared options into what the library takes."""

from pathlib import Path

from qwdr_broker.address import LOCAL_BROKERS, BrokerAddress
from qwdr_scenarios.errors import InputError
from qwdr_scenarios.format.overrides import parse_settings
from qwdr_scenarios.format.schema import Scenario
from qwdr_scenarios.loading import load


def scenario_from(
    source: str, policy: str | None, slots: int | None, seed: int | None, settings: list[str] | None
) -> Scenario:
    changes = parse_settings(settings or ())
    return load(source, policy=policy, slots=slots, seed=seed, settings=changes)


def own_broker(
    broker: str | None,
    ca_file: Path | None,
    cert_file: Path | None,
    key_file: Path | None,
    username: str | None,
    password_file: Path | None,
) -> BrokerAddress | str | None:
    """An existing broker's address, or else which broker to start."""
    if broker is not None and broker not in LOCAL_BROKERS:
        return BrokerAddress.parse(broker, ca_file, cert_file, key_file, username, password_file)
    if ca_file or cert_file or key_file or username or password_file:
        raise InputError("certificates and passwords are for an existing broker; add --broker URL")
    return broker
