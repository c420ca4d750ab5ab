"""The UE: it follows the base station's pushes, encodes its channel, reports, and retries."""

from ue_client.channels import ChannelSource, FileSource, TrackSource
from ue_client.connection import Backoff, Connection
from ue_client.fleet import Fleet
from ue_client.follower import Assignment
from ue_client.ue import UE

__all__ = ["UE", "Assignment", "Backoff", "ChannelSource", "Connection", "FileSource", "Fleet", "TrackSource"]
