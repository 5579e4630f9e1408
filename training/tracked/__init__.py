"""Training on order-tracked envelopes, for a model that carries over to other bearings and speeds."""
