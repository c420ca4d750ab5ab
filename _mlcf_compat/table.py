"""Where the modules and names of earlier releases are now. `tests/test_released_names.py` holds it to them."""

PACKAGES = ("common", "bs_server", "ue_client", "emulator")
_RETIRED, _CELL, _STUDIES = "_mlcf_compat.retired", "_mlcf_compat.retired_cell", "_mlcf_compat.retired_studies"
_CODEBOOKS = "_mlcf_compat.retired_codebooks"
_SEMI_ORTHOGONAL = "common.cell.schedulers.semi_orthogonal"


def _moved(old: str, new: str, modules: str) -> dict[str, str]:
    return {f"{old}.{module}": f"{new}.{module}" for module in modules.split()}


MOVED = {
    **_moved("common", "common.core", "errors jit packing snapshots system types validation"),
    **_moved("common", "common.mimo", "layers metrics precoding quick_scores"),
    **_moved("common", "common.feedback", "api decoded memory model ranks wire"),
    **_moved("common", "common.evaluation", "means series"),
    **_moved("common", "common.training", "baselines drift trials"),
    **_moved("common.codecs.mlcf", "common.core", "lanes"),
    **_moved("common.codecs", "common.codecs.shared", "columns fields panel quantizer"),
    **_moved("common.codecs", "common.codecs.nr", "etype2 pmi type1"),
    **_moved("common.codecs", "common.codecs.neural", "clnet fista_net nr_csinet"),
    **_moved("emulator", "emulator.output", "console csi_plot outputs plotting summaries tables"),
    **_moved("emulator", "emulator.station", "control local_station"),
    "bs_server.wording": _RETIRED,
    **dict.fromkeys(["common.cell.air", "common.cell.cell", "common.cell.fair_layers", "common.cell.mac"], _CELL),
    **dict.fromkeys(["common.cell.scheduling", "common.scheduling"], _SEMI_ORTHOGONAL),
    **dict.fromkeys(["common.cell.slot", "common.slot"], "common.cell.group"),
    "common.codecs.atlas.inner": "common.core.jit",
    "common.codecs.atlas.training.material": "common.codecs.atlas.training.samples",
    "common.codecs.column_points": "common.training.column_points",
    "common.codecs.nr.etype2.sparse": _CODEBOOKS,
    "common.files.atomic": "common.core.atomic",
    "emulator.compare.amounts": "emulator.compare.data_sizes",
    "emulator.compare.columns": "common.training.column_points",
    "emulator.compare.entrant": "common.training.validated_trials",
    "emulator.compare.entries": _RETIRED,
    "emulator.network.schemes": "emulator.network.contenders",
    "emulator.paper.cache": _RETIRED,
    "emulator.scenario.tally": "emulator.scenario.statistics",
}
"""Modules and packages, by their old path."""

RENAMED = {
    "CellRecord": "Cell",
    "ChannelConfig": "CdlConfig",
    "ChannelOverTime": "Link",
    "ChartFit": "Candidate",
    "CodingPlan": "Plan",
    "ComparisonPlan": "Plan",
    "Convergence": "Outcome",
    "ValidatedTrials": "Entrant",
    "DataSizes": "Amounts",
    "DecoderStates": "Held",
    "ExpectedDownlink": "Outlook",
    "FeedbackRate": "Rate",
    "HttpLink": "Link",
    "IncomingReport": "Arrival",
    "LoadPlan": "Plan",
    "Measurement": "Trial",
    "PaperPlan": "Plan",
    "ScenarioStation": "Bench",
    "ScenarioStatistics": "Tally",
    "SchemeRuns": "Outcome",
    "StoringOutcome": "Outcome",
    "StoredReport": "Known",
    "TimeStep": "Moment",
    "TrainingTrials": "Trials",
    "USUAL_DOWNLINK": "USUAL_OUTLOOK",
    "UeChannel": "Member",
    "UplinkReceipt": "Receipt",
    "ValidationScore": "Trial",
    "open_station": "open_bench",
}
"""Today's name and the old one. A module that has the first answers to the second too."""

ELSEWHERE = {
    "bs_server.http.schemas": {"bs_server.http.answers": "Receipt"},
    "bs_server.service.reports": {"bs_server.service.arrivals": "checked_truth"},
    "bs_server.service.station": {_RETIRED: "log=station_log"},
    "bs_server.service.trainer": {_RETIRED: "log=trainer_log"},
    "common.cell.group": {
        "common.air.shannon": "ServedUe SlotResult describe_rates",
        "common.cell.group": "schedule=choose_group",
        _CELL: "Transmission",
    },
    "common.cell.harq": {"common.air.harq": "ACK_DELAY", _CELL: "Harq"},
    "common.cell.link_adaptation": {"common.air.shannon": "throughput", _CELL: "UeLink"},
    _SEMI_ORTHOGONAL: {"common.cell.schedulers": "FAIRNESS_MEMORY updated_averages", _RETIRED: "select_group"},
    "common.channel.cdl": {"common.channel.config": "SPEED_OF_LIGHT_M_S"},
    "common.codecs.atlas.context": {_RETIRED: "make_scan predict_one"},
    "common.codecs.atlas.directions": {_RETIRED: "to_rows"},
    "common.codecs.atlas.encoder": {"common.codecs.atlas.plans": "Coded=Quantized"},
    "common.codecs.atlas.training.pipeline": {"common.codecs.atlas.training.samples": "MODEL_BYTES"},
    "common.codecs.atlas.training.samples": {"common.codecs.atlas.training.samples": "Material=TrainingSet"},
    "common.codecs.base": {_RETIRED: "decode_step encode_step"},
    "common.codecs.nr.etype2.codebook": {_CODEBOOKS: "Pmi beam_vectors precoder"},
    "common.codecs.nr.etype2.packing": {_CODEBOOKS: "announced_bits pack payload_bits unpack unpack_layers"},
    "common.codecs.nr.etype2.search": {_CODEBOOKS: "choose_layers choose_many choose_pmi"},
    "common.codecs.external.callables": {_RETIRED: "Function.to_onnx=function_to_onnx"},
    "common.codecs.external.codec": {"common.codecs.external.storage": "FORMAT"},
    "common.codecs.nr.pmi": {"common.codecs.bits": "without_spare_byte"},
    "common.codecs.nr.type1.codebook": {_CODEBOOKS: "precoder=type1_precoder"},
    "common.codecs.nr.type1.search": {_CODEBOOKS: "choose_by_rate choose_pmi=choose_type1_pmi"},
    "common.codecs.options": {"common.codecs.train_options": "TrainOptions"},
    "common.codecs.registry": {"common.codecs.options": "DEFAULT_CODEC"},
    "common.codecs.shared.panel": {_RETIRED: "beam_responses"},
    "common.core.system": {"contextlib": "child_at_work=nullcontext", "time": "work_time=thread_time"},
    "common.evaluation": {
        "common.core.types": "chunks",
        "common.evaluation.means": "whole_if_exact",
        "common.evaluation.scoring": "RoundTrip evaluate round_trip",
    },
    "common.feedback.cqi": {_RETIRED: "Cqi.lead=lead_with_cqi Cqi.split=split_off_cqi"},
    "common.feedback.model": {"common.feedback.halves": "HALF_VERSION"},
    "common.feedback.ranks": {"common.mimo.rank_choice": "USUAL_OUTLOOK", _RETIRED: "RankCoder"},
    "common.files.csi.mat5": {_RETIRED: "CELL_REMEDY"},
    "common.mimo.metrics": {_RETIRED: "snapshot_scores strongest_rows"},
    "common.mimo.precoding": {_RETIRED: "dominant_rows precoders"},
    "common.mimo.quick_scores": {_RETIRED: "first_layer"},
    "common.training": {
        "common.training.holdout": "MAX_TRAINING_VALUES MAX_VALIDATION VALIDATION_SHARE snapshots_to_draw "
        "validation_boundary validation_start",
        "common.training.learning": "retrain scoring_cautions train training_summary uselessness",
        _RETIRED: "was_trained_on",
    },
    "emulator.cli._options": {_RETIRED: "refuse_overwrite"},
    "common.training.validated_trials": {
        "common.codecs.points": "Entry Skipped Trained Trial",
        "emulator.schemes.fitting": "reason_for",
    },
    "emulator.compare.plots": {_STUDIES: "plot_cost plot_details plot_quality"},
    "emulator.compare.tasks": {"emulator.schemes.fitting": "as_prepared=fit_models prepare=train_and_fit reason_for"},
    "emulator.network.drop_file": {_STUDIES: "check_gains"},
    "emulator.network.contenders": {_STUDIES: "Scheme parse_name unpack"},
    "emulator.output.console": {"common.core.notices": "Listener diverted"},
    "emulator.scenario.link": {"emulator.scenario.emulation": "SlotRecord"},
}
"""For a module of today, the homes of names that have left it. `old=new` has changed its name too.

`Class.method=function` gives a class of that module a method that it has lost.
"""

KEYWORDS = {
    "common.evaluation.series": {"follow": "outlook=downlink", "round_trips": "outlook=downlink"},
    "common.codecs.atlas.encoder": {"AtlasEncoder.__init__": "hurried=short_search"},
    "common.feedback.memory": {"UeMemory.encode": "outlook=downlink"},
    "common.feedback.model": {
        "ModelEncoder.encode_batch": "outlooks=downlinks",
        "ModelEncoder.step": "outlook=downlink",
    },
}
"""For a module of today, its functions and methods with renamed parameters, each as `old=new`."""
