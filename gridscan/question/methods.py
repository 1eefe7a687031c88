"""The codes of `best_known_method`. An order of B- and P-steps has its code in `best_steps`."""

from gridscan.question.steps import MAX_STEPS, Steps

NO_KEY = 0
RELAY = 9_000
_FIRST_BLOCK = 10_000
_FIRST_LONG_RUN = 11_000
LONGEST_BLOCK = 64


def blocks() -> dict[int, Steps]:
    return {_FIRST_BLOCK + n: Steps(block=n) for n in range(3, LONGEST_BLOCK + 1)}


def long_runs(max_steps: int) -> dict[int, Steps]:
    """B-steps alone, of which there are more than the search tries."""
    return {_FIRST_LONG_RUN + n: Steps("B" * n) for n in range(max_steps + 1, MAX_STEPS + 1)}


def method_name(code: int) -> str:
    if code <= NO_KEY:
        return "unphysical" if code < NO_KEY else "no_key"
    if code == RELAY:
        return "relay"
    return str(Steps.from_code(code) if code < RELAY else (blocks() | long_runs(0))[code])


def method_flags(max_steps: int) -> dict[int, str]:
    orders = {code: method_name(code) for code in (*range(-1, 2 << max_steps), RELAY)}
    return orders | {code: str(steps) for code, steps in (blocks() | long_runs(max_steps)).items()}
