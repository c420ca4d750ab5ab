"""One UE's predictor: it runs its forecasts side by side, and reports the one that has lately been right."""

import math
from dataclasses import dataclass, field
from typing import Literal, get_args

import numpy as np

from common.core.errors import DataError, SettingsError
from common.core.types import Complex, Real
from common.mimo.metrics import snapshot_rms
from common.prediction import autoregression, phases
from common.prediction.window import LENGTH, ORDER, Window, band_rows

Method = Literal["adaptive", "ar", "hold"]
METHODS: tuple[Method, ...] = get_args(Method)

_SCORE_MEMORY = 0.7
"""What is left of a score's weight one estimate later."""
_LEAST_TRIALS = 2
_REFIT_PERIOD = 4
"""After the first few, a fit serves for this many estimates. Fitting is most of the cost."""
_SURPRISE = 0.3
"""A fall of the forecasts' best score by this much means that the channel is a new one."""
_LARGEST_GAIN_STEP = 3.0
"""So does a step in amplitude by this factor."""


@dataclass
class _Forecast:
    """An autoregression on the window, with each estimate turned by a common phase."""

    follows_phase: bool
    """Whether each estimate is turned to the phase of what was forecast for it, or is taken as it is."""
    phases: Complex = field(default_factory=lambda: np.ones(1, np.complex64))
    """[time], the last being 1."""
    matrices: Complex = field(init=False)
    recent: Complex = field(init=False)
    correlation: complex = 0
    persistence: float = 0.0
    """The share of what lies outside the principal axes that lasts for a step. It is 0 where that is only noise."""
    expected: Complex | None = None
    """The next estimate."""


class Predictor:
    """Predicts one UE's channel from that UE's own noisy estimates, which must be evenly spaced in time.

        predictor = Predictor()
        for estimate in estimates:               # [rx, subcarrier, tx]
            predictor.observe(estimate)
            report = model.encode(predictor.predict(1))

    "adaptive" fits a vector autoregression over frequency to the last 32 estimates, once as they are and once with
    their common phases removed. It scores both, and holding, on each new estimate, and uses whichever leads. So it
    holds at the start, after a sudden change, and whenever the channel is too fast to predict.
    "ar" is the plain baseline: one scalar autoregression of order 10 for all the values, always trusted.
    "hold" returns the last estimate.
    """

    def __init__(self, method: Method = "adaptive") -> None:
        if method not in METHODS:
            raise SettingsError(f"the prediction method must be one of {', '.join(METHODS)}; got {method!r}")
        self.method = method
        self._latest: Complex | None = None
        self._gain = 0.0
        self.reset()

    def __repr__(self) -> str:
        return f"Predictor({self.method!r}, {'holding' if self.holding else 'predicting'})"

    def __call__(self, history: Complex, horizon: float) -> Complex:
        """As a scheme's predictor: `history` [time, rx, subcarrier, tx] has one more estimate at each call."""
        for estimate in history if self._latest is None else history[-1:]:
            self.observe(estimate)
        return self.predict(horizon)

    @property
    def holding(self) -> bool:
        """Whether `predict` now returns the last estimate as it is."""
        return self._leader is None

    def reset(self) -> None:
        """Forget what was learned, as after a gap in the estimates."""
        self._window: Window | None = None
        self._forecasts = [_Forecast(False), _Forecast(True)] if self.method == "adaptive" else [_Forecast(False)]
        self._leader: _Forecast | None = None
        self._scores: Real = np.zeros(1 + len(self._forecasts))
        self._trials = 0
        self._recent: Complex = np.empty(0, np.complex64)

    def observe(self, estimate: Complex) -> None:
        """Take the next estimate, [rx, subcarrier, tx] at any scale. A zero one, or a new shape, starts afresh."""
        estimate = np.array(estimate, np.result_type(np.asarray(estimate).dtype, np.complex64))
        if estimate.ndim != 3 or not estimate.size:
            raise DataError(f"an estimate must be [rx, subcarrier, tx]; got the shape {list(estimate.shape)}")
        if not np.isfinite(estimate).all():
            raise DataError("an estimate holds NaN or infinity, so nothing can be predicted from it")
        self._latest = estimate
        if self.method == "hold":
            return
        precise = np.ascontiguousarray(estimate, np.complex128)
        before, self._gain = self._gain, snapshot_rms(precise)
        if not np.finfo(float).tiny < self._gain < math.inf:
            self.reset()
            return
        unit = (precise.view(np.float64) * (1 / self._gain)).astype(np.float32).view(np.complex64)
        if (window := self._window) and window.shape == unit.shape:
            gain_step = self._gain / before
            if self._continues(window, window.series(unit), gain_step):
                window.add(unit, gain_step)
                self._learn(window, gain_step)
                return
        self.reset()
        self._window = Window(unit.shape, band_rows(unit.shape) if self.method == "adaptive" else 1)
        self._window.add(unit, 1)

    def predict(self, steps: float) -> Complex:
        """The channel `steps` spacings after the last estimate, in its shape, scale and precision.

        `steps` may be fractional. At 0, and beyond the 32 steps that the predictor remembers, it holds.
        """
        if not 0 <= steps < math.inf:
            raise SettingsError(f"the steps to predict must be 0 or more; got {steps}")
        if self._latest is None:
            raise DataError("there is nothing to predict from: observe an estimate first")
        if self._window is None or self._leader is None or not 0 < steps <= LENGTH:
            return self._latest.copy()
        # Without a random phase, the turns that were taken out belong to the channel and go on.
        recent = self._leader.phases[-ORDER:]
        turn = np.exp(1j * steps * float(np.angle(np.vdot(recent[1:], recent[:-1]))))
        with np.errstate(over="ignore", invalid="ignore"):
            unit = self._window.snapshot(_ahead(self._window, self._leader, steps))
            predicted = np.ascontiguousarray(unit * (turn * self._gain), self._latest.dtype)
        return predicted if np.isfinite(predicted).all() and predicted.any() else self._latest.copy()

    def _continues(self, window: Window, estimate: Complex, gain_step: float) -> bool:
        """Score holding and the forecasts on the new estimate, and say whether it belongs to the same channel.

        A forecast leads if it has the best mean score, and was no worse than holding this time.
        """
        if not 1 / _LARGEST_GAIN_STEP < gain_step < _LARGEST_GAIN_STEP:
            return False
        expected = [forecast.expected for forecast in self._forecasts if forecast.expected is not None]
        if self.method == "ar" or not expected:
            return True
        scores = window.likeness([window[-1], *expected], estimate)
        if self._trials >= _LEAST_TRIALS and scores[1:].max() < self._scores[1:].max() - _SURPRISE:
            return False
        self._trials += 1
        self._scores += max(1 - _SCORE_MEMORY, 1 / self._trials) * (scores - self._scores)
        best = int(self._scores.argmax())
        trusted = best and self._trials >= _LEAST_TRIALS and scores[best] >= scores[0]
        self._leader = self._forecasts[best - 1] if trusted else None
        return True

    def _learn(self, window: Window, gain_step: float) -> None:
        for forecast in self._forecasts:
            if forecast.follows_phase:
                expected = window[-2] if forecast.expected is None else forecast.expected
                forecast.phases = phases.extend(forecast.phases, expected, window[-1])[-len(window) :]
            else:
                forecast.phases = np.ones(len(window), np.complex64)
        if len(window) <= ORDER or self._trials % _REFIT_PERIOD == 0:
            window.refresh_axes()
            coordinates = window.coordinates()
            self._fit(window, coordinates)
        else:
            coordinates = np.concatenate([self._recent[1:] * (1 / gain_step), window.coordinates(1)])
        self._recent = coordinates[-ORDER:].copy()
        for forecast in self._forecasts:
            turns = forecast.phases[-ORDER:, None, None]
            forecast.recent = self._recent * turns if forecast.follows_phase else self._recent
            forecast.expected = _ahead(window, forecast, 1)
        if self.method == "ar":
            self._leader = self._forecasts[0]

    def _fit(self, window: Window, coordinates: Complex) -> None:
        products = autoregression.lag_products(coordinates, min(ORDER, len(window) // 2))
        before, last = (window[time] - window.axes @ coordinates[time] for time in (-2, -1))
        lasting = np.vdot(before, last) / max(np.vdot(before, before).real, np.finfo(np.float32).eps)
        for forecast in self._forecasts:
            if forecast.follows_phase:
                forecast.phases = phases.refine(forecast.phases, coordinates, products)
            forecast.matrices = autoregression.fit(products, forecast.phases)
            forecast.correlation = autoregression.correlation(products, forecast.phases)
            forecast.persistence = float(np.clip((lasting * forecast.phases[-2].conj()).real, 0, 1))


def _ahead(window: Window, forecast: _Forecast, steps: float) -> Complex:
    """The autoregression along the principal axes, plus what lasts of the last estimate outside them."""
    kept = forecast.persistence**steps
    along_axes = autoregression.extrapolate(forecast.matrices, forecast.recent, steps, forecast.correlation)
    return np.asarray(window.axes @ (along_axes - kept * forecast.recent[-1]) + kept * window[-1])
