"""The truth: what the UEs really receive of a BS's decisions, and the scores of those."""
