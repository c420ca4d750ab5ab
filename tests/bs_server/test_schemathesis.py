import os
import subprocess
import sys
from pathlib import Path

from tests.servers import Station, channels, small_model


def test_generated_requests_meet_no_server_error(tmp_path):
    """Set MLCF_TEST_EXAMPLES for a longer search."""
    model = small_model()
    # Real names, so that requests get past the look-ups. Trainings end at once, since only their parsing is tried.
    (tmp_path / "schemathesis.toml").write_text(
        f'[parameters]\n"path.cell" = "default"\n"path.ue" = "a"\n"path.id" = "{model.id}"\n'
    )
    with Station(tmp_path / "bs", max_training_seconds=0.01) as bs:
        bs.deploy(model, ues=["a"])
        channel = channels(1)[0]
        assert bs.report("default", "a", model.encode(channel), truth=channel).is_success
        done = subprocess.run(
            [
                *(Path(sys.executable).with_name("schemathesis"), "run", f"{bs.url}/openapi.json"),
                "--checks=not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance",
                "--phases=examples,coverage,fuzzing",
                f"--max-examples={os.environ.get('MLCF_TEST_EXAMPLES', 15)}",
                "--seed=1",
                "--request-timeout=60",
                "--exclude-path=/v1/cells/{cell}/events",  # it never ends
                "--exclude-method=DELETE",  # it would remove what the others need
                "--suppress-health-check=all",
            ],
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stdout[-6000:]
        assert bs.http.get("/health/ready").is_success
