"""How many points of a question are worth a task of their own.

Only the kernels run side by side; each task's calls from Python wait for those of every other
thread. So a task gets enough points to keep it in the kernels for several times as long.
The sizes are empirical and change no result. The benchmark `threads` checks them.
"""

from collections.abc import Iterable

from gridscan.arrays.tasks import COSTLY, QUICK, SEARCHED, USUAL, Grain
from gridscan.evaluation.paper_bound import FAST_VARIABLES
from gridscan.evaluation.targets import needs_a_search
from gridscan.question.protocol import FAST_KERNEL_ON_A_GRID, TREE_OF_SEQUENCES, can_take
from gridscan.question.question import Question
from gridscan.question.steps import Steps
from gridscan.question.variables import BEST_KNOWN


def is_quick(question: Question, names: Iterable[str]) -> bool:
    """Whether the fast kernel fills these variables by itself, even on a grid, in nanoseconds."""
    plain = question.bases == 2 and not question.sequences.best and FAST_VARIABLES.issuperset(names)
    return plain and can_take(FAST_KERNEL_ON_A_GRID, question.protocol(Steps()))


def tries_many_sequences(question: Question) -> bool:
    """Whether a task makes hundreds of calls, however few its points."""
    if "min_b_steps" in question.variables or not BEST_KNOWN.keys().isdisjoint(question.variables):
        return True
    in_one_kernel = can_take(TREE_OF_SEQUENCES, question.protocol_of_search)
    return question.searches_all_orders and bool(question.max_block or not in_one_kernel)


def optimises_each_threshold(question: Question) -> bool:
    """Whether a surface has to search, where it could otherwise run the formulas backwards."""
    return bool(question.size) or question.bound != "paper" or needs_a_search(question)


def grain_for(question: Question) -> Grain:
    """Of scattered points."""
    if question.size or (question.bases == 3 and tries_many_sequences(question)):
        return COSTLY
    if question.variables.keys() == {"min_b_steps"}:  # which settles most points in a few calls
        return Grain(task=1 << 18, piece=1 << 18)
    if tries_many_sequences(question):
        return SEARCHED
    if not is_quick(question, question.variables):
        return USUAL
    is_plain = question.variables.keys() <= {"case", "rate"} and question.correction == "first"
    return QUICK._replace(task=1 << 17) if is_plain and not question.sequences.any_p_step else QUICK


def least_points_of_a_scan(question: Question) -> int:
    """Half of a grid is unphysical, and the rest shares work, so this is more than a grain."""
    names = question.variables.keys()
    if question.size:
        return 1 << 10
    if names == {"min_b_steps"}:
        return 1 << 23
    if not BEST_KNOWN.keys().isdisjoint(names):
        return 1 << 17
    if question.searches_all_orders or "min_b_steps" in names:
        return 1 << 19
    if not is_quick(question, names) or question.sequences.any_p_step:
        return 1 << 17
    return 1 << 22 if names == {"has_key"} else 1 << 20


def least_points_of_a_surface(question: Question) -> int:
    if optimises_each_threshold(question):
        return 1 << 11 if question.size else 1 << 14
    return 1 << 16 if question.sequences.any_p_step else 1 << 17
