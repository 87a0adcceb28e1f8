"""Gates: block encodings, their oracles and algebra, state loading, projector phases, QSVT."""

from .algebra.blocks import encode_blocks
from .amplification import AmplificationGate, FixedPointAmplificationGate
from .arithmetic.oracles import DeleteGate, InsertGate, ShiftGate
from .block_encoding import BlockEncodingGate
from .encodings.choice import block_encode
from .exponential import encode_exponential
from .loading.function import LoadFunctionGate
from .loading.state import LoadStateGate
from .matrix_functions import encode_function, encode_inverse, encode_polynomial
from .projector_phase import ProjectorPhaseGate
from .qsvt import QSVTGate
from .self_inverse import encode_self_inverse
from .verification import check_encoding
from .walk import WalkGate

__all__ = [
    "AmplificationGate",
    "BlockEncodingGate",
    "DeleteGate",
    "FixedPointAmplificationGate",
    "InsertGate",
    "LoadFunctionGate",
    "LoadStateGate",
    "ProjectorPhaseGate",
    "QSVTGate",
    "ShiftGate",
    "WalkGate",
    "block_encode",
    "check_encoding",
    "encode_blocks",
    "encode_exponential",
    "encode_function",
    "encode_inverse",
    "encode_polynomial",
    "encode_self_inverse",
]
