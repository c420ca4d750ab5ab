"""The sizes and sweeps of a run. A field that the paper's text does not settle is marked as ours."""

from dataclasses import dataclass

from common.core.types import Json


@dataclass(frozen=True)
class PaperPlan:
    name: str = "full"
    repeats: int = 3
    """Ours: training draws for the table and Fig. 7, whose richer channels make LTSA vary from draw to draw."""
    sweep_repeats: int = 1
    """Ours: training draws for Figs. 2 to 6"""
    test_drops: int = 500
    """Ours"""
    iterations: int = 30
    """Ours: the most iterations of Algorithm 1"""

    antennas: int = 32
    samples: int = 4000
    landmarks: int = 400
    neighbors: int = 70
    locality: float = 0.001
    sparsity: float = 0.001

    table_ratios: tuple[str, ...] = ("1/16", "1/8", "1/4")
    table_neighbors: int = 50

    fig2_neighbors: int = 80
    fig2_locality: float = 0.05
    fig2_samples: tuple[int, ...] = (500, 1000, 2000, 4000, 8000)
    """Ours"""
    fig2_ratios: tuple[str, ...] = ("1/16", "1/4")
    """Ours"""

    fig3_landmarks: int = 600
    fig3_neighbors: tuple[int, ...] = (50, 100, 150, 200, 250, 300, 350, 400)
    fig3_antennas: tuple[int, int] = (32, 64)
    # Ours. A weight vector costs up to 40 times as much here as at k = 50, so this sweep is the leanest.
    fig3_ratio: str = "1/16"
    fig3_iterations: int = 5
    fig3_test_drops: int = 200

    fig4_ratio: str = "1/16"
    """Ours"""
    fig4_iterations: int = 150
    """Ours"""

    fig5_ratio: str = "1/16"
    fig5_bits: tuple[int, ...] = (2, 3, 4, 6, 8, 10)
    """Ours, but for the 10"""

    fig6_ratio: str = "1/8"
    fig6_locality: float = 0.05
    fig6_snr_db: tuple[int, ...] = (5, 10, 15, 20, 25, 30)

    fig7_ratio: str = "1/16"
    fig7_bits: int = 4
    # Ours
    fig7_ues: tuple[int, ...] = (4, 8)
    fig7_azimuth_spread_deg: float = 60
    fig7_snr_db: tuple[int, ...] = (-10, -5, 0, 5, 10, 15, 20, 25, 30)

    networks: tuple[str, ...] = ()
    """The codecs of the networks to train. The others stay quoted."""
    # Ours: the training options of each, as `NetworkOptions` describes them.
    network_minutes: float | None = None
    network_steps: int | None = None
    network_examples: int = 40_000
    network_device: str = "cpu"
    network_resume: bool = False

    @property
    def network_options(self) -> Json:
        """Those training options under their own names."""
        return {key.removeprefix("network_"): value for key, value in vars(self).items() if key.startswith("network_")}


FULL = PaperPlan()
QUICK = PaperPlan(
    name="quick",
    repeats=1,
    test_drops=96,
    iterations=5,
    samples=1000,
    fig2_samples=(500, 750, 1000),
    fig2_ratios=("1/16",),
    fig3_neighbors=(50, 100, 150),
    fig3_iterations=2,
    fig3_test_drops=48,
    fig4_iterations=40,
    network_steps=10,
    network_examples=1000,
)
