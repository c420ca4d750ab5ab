"""The README's walk-through, with a client that was generated from the base station's OpenAPI document.

openapi-python-client generate --url http://127.0.0.1:8000/openapi.json --meta none
PYTHONPATH=. python examples/generated_client.py http://127.0.0.1:8000
"""

import sys
import time

from mlcf_link_client import Client, models
from mlcf_link_client.api.cells import activate_model_v1_cells_cell_model_put as activate
from mlcf_link_client.api.cells import precode_v1_cells_cell_precode_post as precode
from mlcf_link_client.api.models import encode_v1_models_id_encode_post as encode
from mlcf_link_client.api.trainings import describe_training_v1_trainings_id_get as describe_training
from mlcf_link_client.api.trainings import start_training_v1_trainings_post as start_training
from mlcf_link_client.api.u_es import attach_v1_cells_cell_ues_ue_put as attach
from mlcf_link_client.api.u_es import post_report_v1_cells_cell_ues_ue_reports_post as post_report

CHANNELS = {
    "ue-1": {"real": 2 * [[1, 1, 1, 1]], "imag": 2 * [[0, 0, 0, 0]]},
    "ue-2": {"real": 2 * [[1, 0, -1, 0]], "imag": 2 * [[0, 1, 0, -1]]},
}


def expect(kind, answer):
    """A refusal comes as a `Problem`."""
    if not isinstance(answer, kind):
        sys.exit(f"expected {kind.__name__}, got {answer}")
    return answer


with Client(sys.argv[1]) as client:
    request = models.TrainingRequest(cdl=models.ChannelConfig(subcarriers=2, antennas=4), ratio=0.5)
    job = expect(models.Job, start_training.sync(client=client, body=request))
    while job.state in (models.JobState.QUEUED, models.JobState.RUNNING):
        time.sleep(1)
        job = expect(models.Job, describe_training.sync(job.id, client=client))
    choice = models.ModelChoice(model=job.model, bits=4)
    cell = expect(models.ChangedCell, activate.sync("default", client=client, body=choice))
    for ue, channel in CHANNELS.items():
        latest = expect(models.Attachment, attach.sync(cell.cell, ue, client=client)).slot
        asked = models.ChannelToEncode.from_dict({"channel": channel, "with_truth": True, "slot": (latest or 0) + 1})
        report = expect(models.ReportBody, encode.sync(cell.model, client=client, body=asked))
        receipt = expect(models.Receipt, post_report.sync(cell.cell, ue, client=client, body=report))
        print(f"{ue}: {receipt.outcome}, {receipt.payload_bits} bits, NMSE {receipt.nmse_db:.1f} dB")
    [point] = expect(models.Precoding, precode.sync(cell.cell, client=client, body=models.PrecodeRequest(snr_db=10))).se
    print(f"{point.achieved:.2f} of {point.perfect:.2f} bit/s/Hz")
