"""The results that are gridscan's own, and not the paper's. None is peer reviewed.

    entropy_bound               a higher gain after B-steps or a block
    corner                      the exact worst case where a B-step follows a P-step
    cheaper_correction          other ways to correct errors than against party A
    reuse                       a key from the pairs that a B-step discards
    best_steps, screening       the search for the best sequence
    best_known, ceiling         the most key that is known, and the most that is possible
    finite_bound, finite_keys   keys from finitely many rounds
    tagged                      rounds of which the eavesdropper may know some
    unknown_s4                  runs in which s4 was not measured

Each has its kernel first, and then what calls it. A question imports only those that it needs.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
