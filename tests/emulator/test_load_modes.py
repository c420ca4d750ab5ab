"""Batches, truth, several cells, and TLS."""

import json
import ssl
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
import trustme

from common import save_model
from emulator.load.line import Line, verifying_context
from tests.helpers import mlcf
from tests.servers import small_model


def test_a_gateway_sends_batches_with_truth_for_several_cells(bs, tmp_path):
    models = []
    for seed in 0, 1:
        save_model(small_model(seed), tmp_path / str(seed))
        models += ["--model", tmp_path / str(seed)]
    flags = ["--ues", 30, "--cells", 2, "--gateway", 10, "--truth", 1, "--rate", 2, "--duration", 3]
    result = json.loads(mlcf("load", "--bs", bs.url, *flags, *models, "--json").stdout)
    assert [result[key] for key in ("offered", "acknowledged", "stored", "with_truth")] == 4 * [180]
    assert (result["swap"]["reached"], result["precode"]["scheduled"], result["precode"]["count"] > 0) == (
        30,
        True,
        True,
    )
    assert not [cell for cell in bs.ok("GET", "/v1/cells")["cells"] if cell["cell"].startswith("load-")]


class Greeter(BaseHTTPRequestHandler):
    def do_GET(self):
        self.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: 5\r\nConnection: close\r\n\r\nhello")


@pytest.mark.parametrize(("trusted", "name"), [(True, "127.0.0.1"), (False, "127.0.0.1"), (True, "other.test")])
def test_reports_go_only_to_a_server_whose_certificate_holds(tmp_path, monkeypatch, trusted, name):
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert(name).configure_cert(context)
    (authority if trusted else trustme.CA()).cert_pem.write_to_path(tmp_path / "trusted.pem")
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "trusted.pem"))
    verifying_context.cache_clear()
    with HTTPServer(("127.0.0.1", 0), Greeter) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        (serving := threading.Thread(target=server.handle_request)).start()
        line = Line(f"https://127.0.0.1:{server.server_port}", {})
        if trusted and name == "127.0.0.1":
            assert line.call("GET", "/") == b"hello"
        else:
            with pytest.raises(ssl.SSLCertVerificationError):
                line.call("GET", "/")
        serving.join()
