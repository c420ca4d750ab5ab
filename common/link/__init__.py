"""From an SINR to delivered bits: the tables of TS 38.214, the effective SINR, block errors, and reports as UCI."""
