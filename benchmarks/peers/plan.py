"""Which tool is measured on which problem, and how each is named in the tables."""

from typing import NamedTuple

OURS = "qlsp"
TOOLS = (OURS, "qrisp", "unitaria", "qiskit")
TOL = 1e-2
MAX_BLOCK_ERROR = 1e-4
DEVICES = {"Heron": "FakeBoston", "Nighthawk": "FakeMiami"}
CASE_TITLES = {
    "complex": "complex",
    "heat3": "heat 3",
    "heat4": "heat 4",
    "heat6": "heat 6",
    "heat10": "heat 10",
    "burgers": "Burgers",
}
CASES_BY_TASK = {"encode": tuple(CASE_TITLES), "solve": ("heat3", "heat4")}


class Route(NamedTuple):
    """The function `{task}_{name}` of the module `with_{tool}`."""

    task: str
    tool: str
    name: str
    title: str
    gate_level: bool = True

    @property
    def module(self) -> str:
        return f"{__package__}.with_{self.tool}"

    def key(self, case: str) -> str:
        return f"{self.task}/{self.tool}/{self.name}/{case}"


ROUTES = (
    Route("encode", OURS, "sparse", "qiskit-qlsp, `sparse`"),
    Route("encode", OURS, "auto", "qiskit-qlsp, `auto`"),
    Route("encode", "qrisp", "constructors", "Qrisp, its constructors"),
    Route("encode", "qrisp", "gates", "Qrisp, written gate by gate"),
    Route("encode", "unitaria", "nodes", "unitaria"),
    Route("encode", "qiskit", "dense", "Qiskit, dense"),
    Route("solve", OURS, "auto", "qiskit-qlsp, `auto`"),
    Route("solve", OURS, "qsvt", "qiskit-qlsp, `qsvt`"),
    Route("solve", OURS, "kernel_reflection", "qiskit-qlsp, `kernel_reflection` given ‖x‖"),
    Route("solve", "qrisp", "inversion", "Qrisp, `inv`"),
    Route("solve", "qrisp", "kernel_reflection", "Qrisp, `dalzell_inversion` given ‖x‖"),
    Route("solve", "unitaria", "structured", "unitaria, structured"),
    Route("solve", "unitaria", "dense", "unitaria, dense (emulated)", gate_level=False),
)
