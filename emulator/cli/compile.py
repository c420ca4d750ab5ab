"""Compile the numerical kernels now, as the image does, and not when each is first needed."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It has none."""


def run(args: argparse.Namespace) -> None:
    from common import ChannelConfig
    from common.core.types import Json, Step
    from emulator.network import NetworkPlan, study_network
    from emulator.output import console
    from emulator.scenario import Scenario, run_scenario
    from emulator.sweep import Runner

    # Three UEs take turns in a tiny cell, which reaches the generator, training, both ends and the scheduler.
    cell = {"channel": {"antennas": 8, "subcarriers": 8, "rx": 2}, "slots": 3, "precoding": {"max_ues": 2}}
    codecs: list[Json] = [
        {"codec": "mlcf", "ratio": "1/4", "samples": 400, "landmarks": 40, "neighbors": 10},
        {"codec": "type1"},
        {"codec": "type1-b"},
        {"codec": "etype2"},
        {"codec": "atlas", "memory": True},
        {"codec": "atlas", "memory": True, "target": "precoder"},
    ]
    with console.progress_bar() as progress:
        for done, options in enumerate(codecs):
            progress(Step(f"compiling for {options['codec']}", done, len(codecs)))
            settings = {"training": {"snapshots": 100, **options}, "feedback": {"rank": 2}, "ues": [{"count": 3}]}
            run_scenario(Scenario.model_validate(cell | settings))
        small = ChannelConfig(preset="urban", antennas=8, subcarriers=8, rx=2)
        study_network(
            NetworkPlan(codecs=("type1",), channel=small, ues_per_cell=1, slots=2, warm_up=5, drops=1), Runner()
        )
    print("The kernels are ready.")
