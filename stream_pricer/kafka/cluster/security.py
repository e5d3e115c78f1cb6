"""From the [kafka] settings to aiokafka's options for TLS and SASL."""

import ssl
from dataclasses import fields
from typing import Any

from stream_pricer.errors import SettingsError
from stream_pricer.kafka.cluster.tokens import tokens_for
from stream_pricer.kafka.wire.certificates import trust
from stream_pricer.settings.schema import Kafka

_FOR_TOKENS = [f.name for f in fields(Kafka) if f.name.startswith(("oauth_", "aws_"))]


def security_options(kafka: Kafka) -> dict[str, Any]:
    options: dict[str, Any] = {"security_protocol": kafka.security_protocol}
    sasl = kafka.security_protocol.startswith("SASL")
    if kafka.security_protocol.endswith("SSL"):
        options["ssl_context"] = _tls(kafka)
    elif kafka.ca_file or kafka.cert_file:
        raise SettingsError("certificates need kafka.security_protocol SSL or SASL_SSL")
    if kafka.sasl_mechanism == "OAUTHBEARER":
        if not sasl:
            raise SettingsError(
                "OAUTHBEARER needs kafka.security_protocol SASL_SSL or SASL_PLAINTEXT"
            )
        tokens = tokens_for(kafka)
        return options | {"sasl_mechanism": "OAUTHBEARER", "sasl_oauth_token_provider": tokens}
    for name in _FOR_TOKENS:
        if getattr(kafka, name):
            raise SettingsError(f'kafka.{name} needs kafka.sasl_mechanism = "OAUTHBEARER"')
    if sasl:
        if not (kafka.username and kafka.password):
            raise SettingsError(
                f"{kafka.security_protocol} needs kafka.username and kafka.password"
            )
        options |= {
            "sasl_mechanism": kafka.sasl_mechanism,
            "sasl_plain_username": kafka.username,
            "sasl_plain_password": kafka.password,
        }
    elif kafka.username:
        raise SettingsError(
            "kafka.username needs kafka.security_protocol SASL_SSL or SASL_PLAINTEXT"
        )
    return options


def _tls(kafka: Kafka) -> ssl.SSLContext:
    setting = "kafka.ca_file"
    try:
        context = trust(ssl.create_default_context(cafile=kafka.ca_file), kafka.ca_file)
        if kafka.cert_file:
            setting = "kafka.cert_file and kafka.key_file"
            context.load_cert_chain(kafka.cert_file, kafka.key_file, kafka.key_password or "")
    except OSError as error:
        raise SettingsError(f"cannot load {setting}: {error.strerror}") from None
    return context
