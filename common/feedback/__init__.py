"""A report's way from a UE's estimate to what the BS knows: the model, the wire, the rank and memory."""
