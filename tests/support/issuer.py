"""A small OIDC provider on loopback: it grants client credentials, as JWTs signed with RS256."""

import base64
import json
import ssl
import subprocess
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote_plus

CLIENT, SECRET = "pricer", "Hunter4: +/%ü"


def _openssl(*arguments, **options):
    done = subprocess.run(["openssl", *arguments], check=True, capture_output=True, **options)
    return done.stdout


def _encoded(part):
    data = part if isinstance(part, bytes) else json.dumps(part).encode()
    return base64.urlsafe_b64encode(data).decode().rstrip("=")


class Issuer:
    """Set `answer` to a status, a body and any headers to have it say that in place of granting."""

    def __init__(self, folder):
        self.certificate, self._key = folder / "issuer.pem", folder / "issuer.key"
        _openssl(
            *("req", "-x509", "-newkey", "rsa:2048", "-nodes", "-days", "2", "-subj", "/CN=issuer"),
            *("-addext", "subjectAltName=IP:127.0.0.1"),
            *("-keyout", self._key, "-out", self.certificate),
        )
        modulus = _openssl("rsa", "-in", self._key, "-noout", "-modulus").decode().split("=")[1]
        key = {"kty": "RSA", "kid": "1", "e": "AQAB", "n": _encoded(bytes.fromhex(modulus))}
        (keys := folder / "keys.json").write_text(json.dumps({"keys": [key]}))
        self.keys_url = keys.as_uri()
        self.reset()

    def reset(self):
        self.lifetime, self.answer, self.forms, self.tokens = 600, None, [], []

    def __enter__(self):
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.issuer = self
        tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        tls.load_cert_chain(self.certificate, self._key)
        self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.url = f"https://127.0.0.1:{self._server.server_port}/token"
        threading.Thread(target=self._server.serve_forever, args=[0.05], daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def settings(self, **changes):
        """The [kafka] table of its client."""
        kafka = {"security_protocol": "SASL_SSL", "sasl_mechanism": "OAUTHBEARER"}
        kafka |= {"oauth_token_url": self.url, "ca_file": str(self.certificate)}
        kafka |= {"oauth_client_id": CLIENT, "oauth_client_secret": SECRET}
        return {key: value for key, value in (kafka | changes).items() if value is not None}

    def grant(self, authorization, form):
        self.forms.append(form)
        if self.answer:
            return self.answer
        login = base64.b64decode(authorization.removeprefix("Basic ")).decode().split(":")
        if [*map(unquote_plus, login)] != [CLIENT, SECRET]:
            return 401, {"error": "invalid_client", "error_description": f"not {login}"}
        if form["grant_type"] != "client_credentials":
            return 400, {"error": "unsupported_grant_type"}
        now = time.time()
        claims = {"sub": CLIENT, "aud": form.get("audience", "kafka"), "jti": str(now)}
        claims |= {"iat": int(now), "exp": int(now) + self.lifetime + 1}
        signed = f"{_encoded({'alg': 'RS256', 'kid': '1'})}.{_encoded(claims)}"
        signature = _openssl("dgst", "-sha256", "-sign", self._key, input=signed.encode())
        self.tokens.append(f"{signed}.{_encoded(signature)}")
        return 200, {"access_token": self.tokens[-1], "expires_in": self.lifetime}


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
        status, body, *headers = self.server.issuer.grant(self.headers["Authorization"], form)
        self.send_response(status)
        self.send_header("Content-Length", len(data := json.dumps(body).encode()))
        self.send_header("Location", self.path)
        for header in headers:
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(data)

    def log_message(self, *_):
        pass
