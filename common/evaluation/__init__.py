"""Scoring a model on real report bytes, over drops or tracks."""
