"""The BS: it receives reports, decides each slot and takes ACKs. It never sees a true channel."""
