"""The codebooks of 5G NR, from 3GPP TS 38.214."""
