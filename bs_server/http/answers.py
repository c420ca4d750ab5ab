"""The answers of the API, for its OpenAPI document. Routes build plain maps, and a test holds those to these types."""

from typing import Any, Literal

from pydantic import BaseModel, Field

from bs_server.service.jobs import Job
from common.codecs.options import CqiFormat, Objective
from common.feedback.api import Policy, Push, RankSetting


class Health(BaseModel):
    status: str


class ComplexArray(BaseModel):
    """Nested lists of one shape. In msgpack it is {dtype, shape, data} instead."""

    real: list[list[list[float]]]
    imag: list[list[list[float]]]


class Dataset(BaseModel):
    id: str
    name: str | None
    created: float
    bytes: int
    read: dict[str, Any] = Field(description="the options that it is read with")
    description: str
    snapshots: int
    track_length: int | None = None
    rx: int
    subcarriers: int
    tx: int
    zero_snapshots: int
    null_subcarriers: int
    format: str
    variable: str | None
    axes: str
    stored_shape: list[int]
    stored_dtype: str
    mean_gain: float
    giveaway: dict[str, Any] | None = Field(None, description="what a constant guess would score on this file")
    warnings: list[str]
    cautions: list[str] = []


class DatasetList(BaseModel):
    datasets: list[Dataset]


class TrainingList(BaseModel):
    trainings: list[Job] = Field(description="oldest first, without `loss`")


class CodecDescription(BaseModel):
    name: str
    summary: str
    options: dict[str, Any] = Field(description="its own training options, as JSON Schema properties")
    targets: list[str]
    max_rank: dict[str, int] = Field(description="by target")
    has_memory: bool
    learns: bool
    searched: list[str] = Field(description="the options that a comparison tries several values of")
    bits: list[int | Literal["float"]]
    budget: dict[str, int] | None = Field(description="`min` and `max`")
    default_rate: dict[str, Any]


class CodecList(BaseModel):
    codecs: list[CodecDescription]
    imported: list[CodecDescription] = []
    """Those whose models can be uploaded, but not trained."""


class ModelDescription(BaseModel):
    id: str
    name: str | None
    created: float
    codec: str
    subcarriers: int
    tx: int | None = Field(description="null if the model takes any number of antennas")
    target: Literal["channel", "precoder"]
    subband_rows: int = 4
    memory: bool = False
    settings: dict[str, Any]
    encoder_bytes: int
    decoder_bytes: int
    encoder_sha256: str
    training: dict[str, Any] = Field(description="how it was made: `options`, `shape`, `validation` and `notes`")


class ModelList(BaseModel):
    models: list[ModelDescription]


class StoredArray(BaseModel):
    dtype: str
    shape: list[int]
    data: str = Field(description="bin in msgpack, base64 in JSON")


class EncoderHalf(BaseModel):
    format: str
    version: int
    codec: str
    subcarriers: int
    tx: int | None
    target: Literal["channel", "precoder"]
    subband_rows: int = 4
    memory: bool = False
    settings: dict[str, Any]
    arrays: dict[str, StoredArray]
    rank_losses: dict[str, StoredArray] | None = None


class EarlierActivation(BaseModel):
    model: str
    bits: int | Literal["float", "analog"] | None
    budget: int | None
    rank: RankSetting
    cqi: CqiFormat | None = None
    objective: Objective | None = None
    cqi_offset_db: int | None = None


class CellDescription(Push):
    ues: int = Field(description="attached now")
    reports: int = Field(description="stored so far, those of UEs that have left included")
    history: list[EarlierActivation] = Field(description="what rollbacks return to, the latest last")
    deleted_history: list[EarlierActivation] = Field(description="what they pass over, as its model was deleted")
    policy: Policy
    ue_timeout_s: float | None
    snr_db: float | None = Field(None, description="of the link, if the operator has set it")


class ChangedCell(CellDescription):
    warnings: list[str] = Field(description="such as UEs whose channels the model does not fit")


class CellList(BaseModel):
    cells: list[CellDescription]


class MonitorEvent(BaseModel):
    number: int
    kind: Literal["drift", "recovered", "swapped", "kept", "failed"]
    sample: int
    baseline_db: float | None = None
    recent_db: float | None = None
    active_error_db: float | None = None
    candidate_error_db: float | None = None
    model: str | None = None
    error: str | None = None


class MonitorState(BaseModel):
    state: Literal["learning", "steady", "drift", "retraining"]
    revision: int
    baseline_db: float | None
    recent_db: float | None
    samples: int = Field(description="since the cell was created")
    window_samples: int = Field(description="in the window, which a change of model or bits empties")
    sample_bytes: int
    events: list[MonitorEvent]
    job: str | None


class SampleReceipt(BaseModel):
    error_db: float | None = Field(
        description="null if the UE has kept an earlier model, since the active does not fit"
    )
    bytes: int
    monitor: MonitorState


class Detached(BaseModel):
    detached: list[str]


class Quality(BaseModel):
    """Of a stored report that came with truth. A figure that means nothing for its model is null."""

    nmse_db: float | None = None
    rho: float | None = None
    sgcs: float | None = None
    sgcs_layers: list[float] | None = None
    rank: RankSetting | None = Field(None, description="if the report asked for another than 1")
    cqi: int | None = Field(None, description="the wideband index, if the report has a CQI")
    cqi_snr_db: float | None = Field(None, description="the SNR for which it was measured, if the UE has said so")
    cautions: list[str] | None = Field(None, description="why figures are null")
    base: str | None = Field(None, description="the codec's state that the report built on")
    memory: str | None = Field(None, description="the state that the BS now holds, for the next to build on")
    fresh_starts: int | None = Field(None, description="with memory: the UE's stored reports that built on no other")
    ahead: int | None = Field(None, description="if the UE predicts: the slots from `slot` to the channel it aims at")


class Downlink(BaseModel):
    snr_db: float
    ues: int
    path_loss: bool
    fixed: bool = Field(False, description="whether the operator has set `snr_db`")


class Receipt(Quality):
    ue: str
    slot: int
    outcome: Literal["stored", "duplicate", "stale"]
    model: str
    shape: list[int]
    payload_bits: int
    symbols: int | None = Field(None, description="of an analog report; each is 64 of its `payload_bits`")
    report_bytes: int
    warning: str | None = Field(None, description="given if the BS holds another report in the place of this one")
    latest_slot: int | None = Field(None, description="of that other report")
    downlink: Downlink | None = Field(
        None, description="with a CQI or the rank `auto`: the SNR and load of the last precoding"
    )


class BatchReceipt(Receipt):
    status: Literal[200]


class BatchRefusal(BaseModel):
    type: str
    title: str
    status: int
    detail: str


class BatchReceipts(BaseModel):
    accepted: int
    refused: int
    results: list[BatchReceipt | BatchRefusal]


class UeDescription(Quality):
    ue: str
    slot: int | None = Field(description="null until it has reported, and then the fields after `reports` are absent")
    reports: int
    age_s: float | None = None
    model: str | None = None
    shape: list[int] | None = None
    payload_bits: int | None = None
    symbols: int | None = None
    report_bytes: int | None = None


class UeList(BaseModel):
    ues: list[UeDescription]


class Reconstruction(BaseModel):
    ue: str
    slot: int
    model: str
    target: Literal["channel", "precoder"]
    shape: list[int]
    csi: ComplexArray
    truth: ComplexArray | None = None


class ServedUe(BaseModel):
    ue: str
    slot: int
    model: str
    rank: int
    age_s: float = Field(description="since the BS received the report that it is served from")
    nmse_db: float | None
    sgcs: float | None = Field(None, description="in place of `nmse_db`, for a report of directions")
    mcs: int | None = Field(None, description="if every report has a CQI: the index in TS 38.214 Table 5.1.3.1-2")
    expected_mbps: float | None = Field(None, description="what the BS expects that MCS to deliver, at 10% errors")
    bler: float | None = Field(None, description="with truth: the probability that the block fails")
    throughput_mbps: float | None = Field(None, description="with truth: what the block delivers, without HARQ")


class SkippedUe(BaseModel):
    ue: str
    reason: Literal["too old", "model deleted"]
    age_s: float


class Group(BaseModel):
    ues: list[str]
    skipped: list[SkippedUe]


class Rates(BaseModel):
    """Shannon rates in bit/s/Hz. `achieved` and `perfect` need the truth of every served UE."""

    predicted: float
    achieved: float | None = None
    perfect: float | None = None


class UeRates(Rates):
    ue: str
    single_user: float | None = None
    sinr_db: Rates = Field(description="in dB: that of one flat layer with the same Shannon rate")


class SumRates(Rates):
    snr_db: float
    single_user: float | None = Field(None, description="if the UEs took turns, and the BS knew their channels")
    share: float | None = Field(None, description="achieved over perfect; null where that would mislead")
    cautions: list[str] = []
    ues: list[UeRates]


class Precoding(BaseModel):
    ues: list[ServedUe]
    skipped: list[SkippedUe]
    same_slot: bool
    se: list[SumRates]
    precoder: ComplexArray | None = Field(None, description="[subcarrier, tx, layer]")
    cautions: list[str] = []
