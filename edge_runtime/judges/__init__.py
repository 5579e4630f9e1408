"""What gives an opinion on a window: the model, the baseline and the diagnosis."""
