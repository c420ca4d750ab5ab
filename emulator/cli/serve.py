"""Run the base station. Every flag is also a variable, such as MLCF_DATA_DIR."""

import argparse
import signal
import sys

from emulator.cli._options import given


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--host", help="the address to listen on (default 127.0.0.1); others need MLCF_TOKEN or --allow-anonymous")
    add("--port", help="default 8000; 0 takes a free one")
    add("--data-dir", help="the folder of the embedded store (default mlcf-data)")
    add("--workers", help="serving processes (default 1)")
    add("--redis", metavar="URL", help="keep the state in Redis or Valkey, which any number of replicas can share")
    add("--allow-anonymous", action="store_const", const=True, help="serve beyond loopback without a token")
    add("--allowed-hosts", metavar="NAMES", help="Host names to accept beside loopback, separated by commas")
    add("--bootstrap", action="store_const", const=True, help="if the default cell has no model, train one on CDL-A")
    add("--allow-eviction", action="store_const", const=True, help="use a Redis that may evict models and cells")
    add("--log-format", metavar="text|json", help="of the log on standard error (default text)")
    add("--log-level", metavar="info|warning|error", help="default info: every change of state, and faults")


def run(args: argparse.Namespace) -> None:
    from bs_server import Settings, serve

    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # uvicorn passes it on once it has drained
    serve(Settings(**given(args, Settings.model_fields)))
