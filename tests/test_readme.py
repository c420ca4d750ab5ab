"""The documented walk-throughs run as they are printed."""

import json
import os
import re
import subprocess
import sys

from tests.helpers import ROOT
from tests.servers import Station, need


def block(page, language, containing):
    blocks = re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    [found] = [text for text in blocks if containing in text]
    return found


def test_the_walk_throughs(tmp_path):
    need("curl")
    with Station(tmp_path) as bs:

        def run(*command):
            local = [part.replace("http://127.0.0.1:8000", bs.url) for part in command]
            done = subprocess.run(
                local, capture_output=True, text=True, cwd=tmp_path, env=os.environ | {"no_proxy": "*"}
            )
            assert done.returncode == 0, done.stderr
            return done.stdout.splitlines()[-1]

        [point] = json.loads(run("sh", "-e", "-c", block("README.md", "sh", "/precode")))["se"]
        assert 0.5 * point["perfect"] < point["achieved"] < 1.1 * point["perfect"]
        assert len(point["ues"]) == 2
        assert float(run(sys.executable, "-c", block("docs/api.md", "python", "UE("))) < -10


def test_the_readmes_python(tmp_path):
    code = block("README.md", "python", "mlcf_link")
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "512" in done.stdout
