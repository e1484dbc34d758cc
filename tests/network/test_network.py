"""The network's tokens, and where its weights come from."""

import re
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
from PIL import Image
from skimage import data

from embnorm_cli.network.tokens import Network, network, unit_tokens
from embnorm_cli.network.weights import REVISION, SHA256
from tests.helpers import part, refusal, run, save

# From transformers 5.27.1: values 0, 100 and 383 of three tokens, after layers 4, 6 and 9.
FROM_TRANSFORMERS = {
    (70, 98): [[-0.1366, -0.237, 0.6566], [0.0859, 0.0251, 0.3359], [2.9089, 0.4781, 1.0891]],
    (448, 560): [[0.5077, 0.1125, -0.0295], [-0.355, 0.4916, 1.2502], [5.2502, 0.2238, 2.6646]],
}
EMPTY_CACHE = {"HF_HOME": "hub", "HF_HUB_CACHE": "hub/cache", "EMBNORM_WEIGHTS": ""}
OFFLINE = {**EMPTY_CACHE, "HF_HUB_OFFLINE": "1"}


@pytest.mark.parametrize("shape", FROM_TRANSFORMERS)
def test_tokens_are_those_of_transformers(weights, shape):
    y, x, channel = np.indices((*shape, 3))
    picture = (0.5 + 0.5 * np.sin(0.07 * y * (channel + 1) + 0.0031 * x * x)).astype("f4")
    tokens = network(weights, (4, 6, 9), 1).tokens(picture)
    found = tokens[[0, 2, 4], [0, 5, 3], [0, 1, 2]][:, [0, 100, 383]]
    np.testing.assert_allclose(found, FROM_TRANSFORMERS[shape], atol=2e-3)


def test_offline_one_line_says_where_to_get_the_weights():
    line = refusal("fit", save("a.png", part(0)), env=OFFLINE)
    assert f"{REVISION}/model.safetensors" in line
    assert "--weights" in line
    assert not Path("model.embnorm").exists()


def test_plain_detect_and_calibrate_need_no_weights():
    run("detect", save("a.png", part(0)), env=OFFLINE)
    run("calibrate", "a.png", "--false-alarm-rate", 0.5, env=OFFLINE)
    assert not Path("hub").exists()
    assert "--weights does not apply" in refusal("detect", "a.png", "--weights", "a.png")


@pytest.mark.slow
def test_a_named_file_serves_offline_and_is_checked(weights):
    save("a.png", part(0))
    run("fit", "a.png", "--weights", weights, env=OFFLINE)
    run("detect", "a.png", "--profile", "model.embnorm", env=OFFLINE | {"EMBNORM_WEIGHTS": weights})
    Path("other").write_bytes(weights.read_bytes()[:-1] + b"x")
    assert "other: these are not the network's" in refusal("fit", "a.png", "--weights", "other")
    assert "cannot be read" in refusal("fit", "a.png", "--weights", "absent")


@pytest.fixture
def hub(weights):
    """A stand-in for the hub on this machine, which counts its downloads."""
    served = {"body": weights.read_bytes(), "downloads": 0, "requests": [], "status": 200}

    class Handler(BaseHTTPRequestHandler):
        def do_HEAD(self):
            served["requests"].append((self.path, str(self.headers)))
            if served["status"] is None:
                self.rfile.read(1)  # Silent until the client gives up.
                return
            self.send_response(served["status"] if self.path.endswith(".safetensors") else 404)
            self.send_header("X-Xet-Hash", SHA256)
            self.send_header("X-Xet-Refresh-Route", f"http://{self.headers['Host']}/api/xet")
            self.send_header("X-Repo-Commit", REVISION)
            self.send_header("ETag", f'"{SHA256}"')
            self.send_header("Content-Length", len(served["body"]) * ("/api/" not in self.path))
            self.end_headers()

        def do_GET(self):
            self.do_HEAD()
            if self.path.endswith(".safetensors"):
                served["downloads"] += 1
                self.wfile.write(served["body"])

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}"
        yield served, {**EMPTY_CACHE, "HF_ENDPOINT": address, "NO_PROXY": "127.0.0.1"}
        server.shutdown()


@pytest.mark.slow
def test_runs_side_by_side_share_one_download_and_a_spoilt_one_is_replaced(hub):
    served, env = hub
    save("a.png", part(0))
    with ThreadPoolExecutor() as pool:
        done = list(pool.map(lambda name: run("fit", "a.png", "-o", name, env=env), "xy"))
    assert served["downloads"] == 1
    assert sum("downloading the network's weights" in one.stderr for one in done) == 1
    next(Path("hub").rglob("model.safetensors")).write_bytes(b"cut short")
    run("fit", "a.png", env=env)
    assert served["downloads"] == 2


@pytest.mark.parametrize(
    ("status", "cause"), [(401, "refuses: HTTP 401"), (503, "down: HTTP 503"), (None, "not answer")]
)
def test_each_fault_of_the_hub_is_named(hub, status, cause):
    served, env = hub
    served["status"] = status
    Path("sitecustomize.py").write_text("import time; time.sleep = lambda seconds: None")
    hasty = env | {"HF_HUB_ETAG_TIMEOUT": "2", "PYTHONPATH": "."}
    assert cause in refusal("fit", save("a.png", part(0)), env=hasty)
    # A busy hub is asked again, and a silent one is not.
    assert (len(served["requests"]) > 2) == (status == 503)


def test_a_damaged_cache_is_named():
    folder = Path("hub/cache/models--facebook--dinov2-with-registers-small/snapshots", REVISION)
    folder.mkdir(parents=True)
    (folder / "model.safetensors").write_text("cut short")
    line = refusal("fit", save("a.png", part(0)), env=OFFLINE)
    assert "the copy in the cache is damaged, and HF_HUB_OFFLINE is set" in line


def test_a_download_with_other_bytes_is_refused(hub):
    served, env = hub
    served["body"] = served["body"][:-1] + b"x"
    assert "another SHA-256" in refusal("fit", save("a.png", part(0)), "--quiet", env=env)


def test_only_the_weights_are_asked_for_and_no_token_is_sent(hub):
    served, env = hub
    Path("hub").mkdir()
    Path("hub/token").write_text("hf_stored")
    run("fit", save("a.png", part(0)), env=env | {"HF_TOKEN": "hf_expired"})
    assert served["downloads"] == 1
    for path, headers in served["requests"]:
        assert path.endswith(f"{REVISION}/model.safetensors")
        assert not re.search("authorization|hf_stored|hf_expired|agent/", headers, re.I)


def test_arm_chips_are_told_to_round_as_the_others_do(weights, monkeypatch):
    """No such chip is at hand, so this checks what the runtime is told."""
    told = []
    monkeypatch.setattr(
        onnxruntime, "InferenceSession", lambda _, options, *__: told.append(options)
    )
    Network(weights, (1,), 1, integers=True)
    assert told[0].get_session_config_entry("mlas.disable_kleidiai") == "1"


def test_integer_products_stay_close_to_floats(weights):
    picture = np.asarray(Image.fromarray(data.astronaut()).resize((224, 224)), "f4") / 255
    exact, quick = (
        unit_tokens(network(weights, (4, 6, 9), 1, i).tokens(picture)) for i in (False, True)
    )
    assert 0 < np.linalg.norm(exact - quick, axis=2).mean() < 0.07
