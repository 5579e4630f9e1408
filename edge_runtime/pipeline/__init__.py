"""Windows and opinions to verdicts."""
