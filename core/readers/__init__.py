"""Recordings, read as instruments and people save them."""

from ccqnet.readers.opened import OpenRecording, open_recording, read_recording
from ccqnet.readers.writing import write_recording

__all__ = ["OpenRecording", "open_recording", "read_recording", "write_recording"]
