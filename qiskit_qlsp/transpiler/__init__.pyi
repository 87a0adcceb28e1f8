from .passes import MergeMCX as MergeMCX
from .passes import PermuteMCX as PermuteMCX
from .passes import SynthesizeControls as SynthesizeControls
from .passes import simplify_mcx as simplify_mcx
