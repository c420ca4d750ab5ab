"""The uplink's fractional power control, TS 38.213 clause 7.1.1, without a closed loop."""

import math

from pydantic import BaseModel, ConfigDict, Field

_BLOCK_KHZ = 180


class PowerControl(BaseModel):
    """A UE sends P = min(P_max, P_0 + α PL + 10 log10(2^μ M)) dBm on M resource blocks. The defaults are our choice."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    ue_power: float = Field(23, ge=-30, le=50, description="P_max in dBm")
    uplink_p0: float = Field(-86, ge=-202, le=24, description="P_0 in dBm")
    uplink_alpha: float = Field(0.9, ge=0, le=1, description="α, the share of the path loss that a UE makes up for")

    def headroom_db(self, path_loss_db: float, block_khz: float) -> float:
        """What is left of P_max on one block. A UE reports this, and it is negative if the UE is short of power."""
        wanted = self.uplink_p0 + self.uplink_alpha * path_loss_db + 10 * math.log10(block_khz / _BLOCK_KHZ)
        return self.ue_power - wanted

    def one_block_dbm(self, headroom_db: float) -> float:
        return self.ue_power - max(headroom_db, 0)


def thinning_db(headroom_db: float, blocks: int) -> float:
    """How far the power of a resource element falls when a UE sends on so many `blocks`, and not on one."""
    return max(10 * math.log10(blocks) - max(headroom_db, 0), 0)
