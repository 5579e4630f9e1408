"""Labelled sets of recordings."""
