"""Turns the raw results into the Markdown that the manual includes."""

import itertools

from .plan import ALGORITHMS, CALLS, CASES_BY_TASK, DEVICES, OURS, ROUTES, TOL, Route, title_of

_MISSING = {"status": "not measured"}
# A solver that misses the tolerance by more than this factor is shown, but cannot win.
_ERROR_SLACK = 1.5


def _number(value: float) -> str:
    if value >= 1e5:
        return f"{value:.2e}".replace("e+0", "e").replace("e+", "e")
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _table(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def _routes(task: str) -> list[Route]:
    return [route for route in ROUTES if route.task == task]


def _records(results: dict, task: str, case: str) -> dict[Route, dict]:
    routes = [route for route in _routes(task) if case in route.cases]
    return {route: results.get(route.key(case), _MISSING) for route in routes}


def _lowest(scores: dict[Route, float]) -> list[Route]:
    """Return the routes that tie for the lowest score."""
    return [route for route, score in scores.items() if score <= min(scores.values()) * (1 + 1e-9)]


def _bold(text: str, is_best: bool) -> str:
    return f"**{text}**" if is_best else text


def _winner(best: list[Route]) -> str:
    peers = [route.title for route in best if route.tool != OURS]
    if not peers:
        return "ours" if best else "none"
    return "; ".join(peers) if len(peers) == len(best) else f"tie with {'; '.join(peers)}"


def _is_right(record: dict) -> bool:
    return record["status"] == "ok" and record["error"] <= _ERROR_SLACK * TOL


def _error(record: dict) -> str:
    return f"{record['error']:.1e}{'' if _is_right(record) else ', wrong'}"


def _best_peer(scores: dict[Route, float]) -> Route | None:
    return min((route for route in scores if route.tool != OURS), key=scores.get, default=None)


def _ours(task: str) -> list[Route]:
    """Return our default, and our default among the solvers for any b."""
    return _routes(task)[:2]


def _of_algorithm(by_route: dict, algorithm: str) -> dict:
    return {route: value for route, value in by_route.items() if route.algorithm == algorithm}


def _ratio(scores: dict[Route, float], ours: Route | None = None) -> str:
    """Return the best peer's score over that of a route of ours, by default the first."""
    peer, ours = _best_peer(scores), ours or next((r for r in scores if r.tool == OURS), None)
    return _number(scores[peer] / scores[ours]) if peer and scores.get(ours) else ""


def _cost(record: dict) -> float:
    return record["depth"] / record["success_probability"]


def _costs(records: dict[Route, dict]) -> dict[Route, float]:
    return {route: _cost(record) for route, record in records.items() if _is_right(record)}


def _cost_cell(record: dict | None) -> str:
    if record is None or record["status"] == "out of reach":
        return ""
    if record["status"] != "ok":
        return record["status"]
    return f"{_number(_cost(record))} ({_error(record)})"


def _best_row(results: dict, case: str) -> list[str]:
    records = _records(results, "cost", case)
    costs, ours = _costs(records), _ours("cost")
    peer, default = _best_peer(costs), records[ours[0]]
    return [
        title_of(case),
        *(_cost_cell(records.get(route)) for route in ours),
        f"{_cost_cell(records[peer])} {peer.title}" if peer else "",
        *(_ratio(costs, route) for route in ours),
        _ratio(_of_algorithm(costs, peer.algorithm)) if peer else "",
        f"`{default['design']}`" if "design" in default else "",
        default.get("bits", ""),
    ]


def _best_table(results: dict) -> str:
    header = ["system", *(route.title for route in _ours("cost")), "best peer"]
    header += ["peer ÷ default", "peer ÷ any b", "peer ÷ ours, by its algorithm"]
    header += ["the default's method", "bits that take part"]
    return _table(header, [_best_row(results, case) for case in _routes("cost")[0].cases])


def _same_algorithm_table(results: dict) -> str:
    rows, tools = [], (OURS, "qrisp", "unitaria")
    for algorithm, case in itertools.product(ALGORITHMS, _routes("cost")[0].cases):
        if records := _of_algorithm(_records(results, "cost", case), algorithm):
            by_tool = {route.tool: record for route, record in records.items()}
            cells = [_cost_cell(by_tool.get(tool)) for tool in tools]
            rows.append([algorithm, title_of(case), *cells, _ratio(_costs(records))])
    return _table(["algorithm", "system", "ours", "Qrisp", "unitaria", "best peer ÷ ours"], rows)


def _seconds(results: dict, case: str, call: str) -> dict[Route, float]:
    records = _records(results, "solve", case).items()
    return {r: got["cpu_seconds"][call] for r, got in records if r.timed_runs and _is_right(got)}


def _solve_cells(route: Route, record: dict) -> list[str]:
    if not _is_right(record):
        return ["", "", _error(record) if "error" in record else record["status"]]
    times = [_number(1e3 * record["cpu_seconds"][c]) if route.timed_runs else "" for c in CALLS]
    queries = record["queries"] / record["success_probability"]
    return [*times, f"{_number(queries)} ({_error(record)})"]


def _solve_table(results: dict) -> str:
    header, rows = ["solver"], {route: [route.title] for route in _routes("solve")}
    for case in CASES_BY_TASK["solve"]:
        header += [f"{title_of(case)}: first", "later", "queries"]
        for route, record in _records(results, "solve", case).items():
            rows[route] += _solve_cells(route, record)
    return _table(header, list(rows.values()))


def _speed_table(results: dict) -> str:
    columns = {
        f"{title_of(case)}, {call}": _seconds(results, case, call)
        for case, call in itertools.product(CASES_BY_TASK["solve"], CALLS)
    }
    rows = [
        [route.title, *(_ratio(seconds, route) for seconds in columns.values())]
        for route in _ours("solve")
    ]
    rows += [
        [name, *(_ratio(_of_algorithm(seconds, name)) for seconds in columns.values())]
        for name in ALGORITHMS
        if any(route.algorithm == name for route in _routes("solve"))
    ]
    return _table(["speed-up of", *columns], rows)


def _encoding_row(results: dict, case: str) -> list[str]:
    records = _records(results, "encode", case)
    done = {route: got["devices"] for route, got in records.items() if got["status"] == "ok"}
    depths, winners = {route: [] for route in done}, []
    for device in DEVICES:
        figures = {route: devices[device] for route, devices in done.items()}
        shallowest = _lowest({route: got["depth"] for route, got in figures.items()})
        winners.append(_winner(_lowest({r: g["alpha"] * g["depth"] for r, g in figures.items()})))
        for route, got in figures.items():
            depths[route].append(_bold(f"{got['depth']:,}", route in shallowest))
    cells = [
        f"{'/'.join(depths[route])} ({_number(done[route]['Heron']['alpha'])})"
        if route in done
        else record["status"]
        for route, record in records.items()
    ]
    return [title_of(case), *cells, " / ".join(dict.fromkeys(winners))]


def _encoding_table(results: dict) -> str:
    header = ["matrix", *(route.title for route in _routes("encode")), "least α × depth"]
    return _table(header, [_encoding_row(results, case) for case in CASES_BY_TASK["encode"]])


def _gaps(results: dict, task: str) -> str:
    """Return why cells have no figure, a line for each route. Errors stay in the raw results."""
    lines = []
    for route in _routes(task):
        cases: dict[str, list[str]] = {}
        for case in route.cases:
            record = results.get(route.key(case), _MISSING)
            if record["status"] in ("n/a", "wrong", "timed out"):
                cases.setdefault(record["detail"], []).append(title_of(case))
        reasons = "; ".join(f"{', '.join(names)}: {why}" for why, names in cases.items())
        lines += [f"- {route.title}, {reasons}."] if cases else []
    return "\n".join(lines)


def render(results: dict, environment: dict) -> str:
    """Return the machine and the tables."""
    versions = ", ".join(f"{name} {number}" for name, number in environment["versions"].items())
    parts = [
        "<!-- Written by `make peers`. -->",
        f"Measured on {environment['machine']}, "
        f"with\n{versions}.\nSolvers have a tolerance of {TOL:g}, and the relative error reached "
        "is in brackets.",
        "## Each package's best solver",
        "Estimated two-qubit depth on Heron ÷ success probability, with the loading of b.",
        _best_table(results),
        "## The same algorithm",
        "The same cost, where both sides use one algorithm.",
        _same_algorithm_table(results),
        _gaps(results, "cost"),
        "## Time of a gate-level solve",
        "CPU milliseconds of a first and of a later call, and queries ÷ success probability.",
        _solve_table(results),
        "The quickest peer's time ÷ ours. For an algorithm, both sides use it.",
        _speed_table(results),
        _gaps(results, "solve"),
        "## Block encoding",
        "Two-qubit depth on Heron/Nighthawk (subnormalisation α). Queries grow with α. "
        "The least depth is bold.",
        _encoding_table(results),
        _gaps(results, "encode"),
    ]
    return "\n\n".join(filter(None, parts)) + "\n"
