"""Block encodings made from others, each with its rule for alpha."""
