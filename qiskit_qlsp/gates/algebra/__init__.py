"""Block encodings made from others, each with its rule for alpha."""

# Importing these registers their classes as the operators of BlockEncodingGate.
from . import product, scaled, sum, tensor  # noqa: F401
