"""The daemon's pipeline on files and arrays: the Python API, which the commands only call."""
