"""Whole texts remembered over any base model."""
