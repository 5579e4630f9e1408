"""Blocks to windows, their measures, and the signal checks."""
