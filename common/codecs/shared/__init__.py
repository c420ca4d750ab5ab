"""Parts that several codecs use: bit fields, the quantizer, the antenna panel and antenna columns."""
