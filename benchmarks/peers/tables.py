"""Turns the raw results into the Markdown that the manual includes."""

from .plan import CASES_BY_TASK, DEVICES, OURS, ROUTES, TOL, Route, title_of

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


def _best_peer(scores: dict[Route, float]) -> float | None:
    return min((score for route, score in scores.items() if route.tool != OURS), default=None)


def _cost_row(results: dict, case: str) -> list[str]:
    records = _records(results, "cost", case)
    costs = {
        route: record["depth"] / record["success_probability"]
        for route, record in records.items()
        if record["status"] == "ok"
    }
    scores = {route: cost for route, cost in costs.items() if _is_right(records[route])}
    cells = dict.fromkeys(_routes("cost"), "")
    for route, record in records.items():
        cells[route] = "" if record["status"] == "out of reach" else record["status"]
        if route in costs:
            figure = _bold(_number(costs[route]), route in _lowest(scores))
            cells[route] = f"{figure} ({_error(record)})"
            cells[route] += f" `{record['design']}`" if record["design"] else ""
    ours, peer = scores.get(_routes("cost")[0]), _best_peer(scores)
    return [title_of(case), *cells.values(), _number(peer / ours) if peer and ours else ""]


def _cost_table(results: dict) -> str:
    ours, *_ = routes = _routes("cost")
    header = ["system", *(route.title for route in routes), "best peer ÷ ours"]
    return _table(header, [_cost_row(results, case) for case in ours.cases])


def _solve_columns(results: dict, case: str) -> list[list[str]]:
    records = _records(results, "solve", case)
    right = {route: record for route, record in records.items() if _is_right(record)}
    seconds = {route: got["cpu_seconds"] for route, got in right.items() if route.timed_runs}
    queries = {route: got["queries"] / got["success_probability"] for route, got in right.items()}
    peer, rows = _best_peer(seconds), []
    for route, record in records.items():
        if route not in right:
            rows.append([_error(record) if "error" in record else record["status"], "", ""])
            continue
        time = _number(1e3 * seconds[route]) if route in seconds else "untimed"
        rows.append(
            [
                f"{_bold(time, route in _lowest(seconds))} ({_error(record)})",
                _number(peer / seconds[route]) if peer and route.tool == OURS else "",
                _bold(_number(queries[route]), route in _lowest(queries)),
            ]
        )
    return rows


def _solve_table(results: dict) -> str:
    header, rows = ["solver"], [[route.title] for route in _routes("solve")]
    for case in CASES_BY_TASK["solve"]:
        header += [f"{title_of(case)}: ms", "speed-up", "queries"]
        rows = [row + more for row, more in zip(rows, _solve_columns(results, case), strict=True)]
    return _table(header, rows)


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
    """Return the machine and the three tables."""
    versions = ", ".join(f"{name} {number}" for name, number in environment["versions"].items())
    runs = len({record["run"] for record in results.values()})
    parts = [
        "<!-- Written by `make peers`. -->",
        f"Measured in {'one run' if runs == 1 else f'{runs} runs'} on {environment['machine']}, "
        f"with\n{versions}.\nSolvers have a tolerance of {TOL:g}, and the relative error reached "
        "is in brackets. The best is bold.",
        "## Cost of a whole solver",
        "Estimated two-qubit depth on Heron ÷ success probability, with the loading of b.",
        _cost_table(results),
        _gaps(results, "cost"),
        "## Time of a gate-level solve",
        "CPU milliseconds; the fastest peer's time ÷ ours; queries ÷ success probability.",
        _solve_table(results),
        _gaps(results, "solve"),
        "## Block encoding",
        "Two-qubit depth on Heron/Nighthawk (subnormalisation α). Queries grow with α.",
        _encoding_table(results),
        _gaps(results, "encode"),
    ]
    return "\n\n".join(filter(None, parts)) + "\n"
