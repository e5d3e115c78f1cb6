"""Whose certificates are trusted, and why one was not."""

import ssl

_HOST_FAULTS = (62, 64)  # OpenSSL's codes for another host name, and another IP address
_ISSUER_FAULTS = (2, 18, 19, 20, 21)  # and for an issuer that it does not know
_FORM_FAULTS = range(78, 95)  # and for the checks of X509_STRICT


def trust(context: ssl.SSLContext, ca_file: str | None) -> ssl.SSLContext:
    """Python 3.13 began to refuse a CA made by plain `openssl req -x509`, which lacks keyUsage.

    Kafka's own clients take one. The chain, the dates and the host name are checked all the same.
    """
    if ca_file:
        context.load_verify_locations(ca_file)
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context


def distrust(error: BaseException) -> str:
    """The end of a sentence, with OpenSSL's own reason."""
    code = getattr(error, "verify_code", None)
    reason = str(getattr(error, "verify_message", error)).rstrip(".")
    advice = "it must be issued again"
    if code in _HOST_FAULTS:
        advice = "use a name that it lists, or have it issued for this one"
    elif code in _ISSUER_FAULTS or code in _FORM_FAULTS:
        advice = "give its authority's certificate as kafka.ca_file"
    return f"its certificate is not trusted ({reason}); {advice}"
