"""Learning and validating models, and noticing when one has aged."""
