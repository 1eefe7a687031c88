"""The codes that stand for sequences and methods in `best_steps` and `best_known_method`."""

from gridscan.question.steps import LONGEST_SEARCHED_BLOCK, MAX_STEPS, Steps

NO_KEY = 0
RELAY = 9_000
_FIRST_BLOCK = 10_000
_FIRST_LONG_RUN = 11_000


def blocks(longest: int | None) -> dict[int, Steps]:
    return {_FIRST_BLOCK + n: Steps(block=n) for n in range(3, (longest or 0) + 1)}


def long_runs(max_steps: int) -> dict[int, Steps]:
    """B-steps alone, of which there are more than the search tries."""
    return {_FIRST_LONG_RUN + n: Steps("B" * n) for n in range(max_steps + 1, MAX_STEPS + 1)}


def steps_with_code(code: int) -> Steps:
    if code > _FIRST_LONG_RUN:
        return Steps("B" * (code - _FIRST_LONG_RUN))
    return Steps(block=code - _FIRST_BLOCK) if code > _FIRST_BLOCK else Steps.from_code(code)


def method_name(code: int) -> str:
    if code <= NO_KEY:
        return "unphysical" if code < NO_KEY else "no_key"
    return "relay" if code == RELAY else str(steps_with_code(code))


def sequence_flags(max_steps: int, max_block: int | None) -> dict[int, str]:
    return {code: method_name(code) for code in (*range(-1, 2 << max_steps), *blocks(max_block))}


def method_flags(max_steps: int) -> dict[int, str]:
    others = (RELAY, *blocks(LONGEST_SEARCHED_BLOCK), *long_runs(max_steps))
    return sequence_flags(max_steps, None) | {code: method_name(code) for code in others}
