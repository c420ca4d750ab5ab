"""Predicting a UE's channel from its own past estimates, so that a report is not stale when it is used."""

from common.prediction.predictor import METHODS, Method, Predictor

__all__ = ["METHODS", "Method", "Predictor"]
