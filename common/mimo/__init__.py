"""The linear algebra of a MIMO link: eigen-directions, scores, zero-forcing and the SINR."""
