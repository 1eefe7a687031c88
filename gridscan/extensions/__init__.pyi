from . import (
    best_known as best_known,
    best_steps as best_steps,
    ceiling as ceiling,
    cheaper_correction as cheaper_correction,
    corner as corner,
    entropy_bound as entropy_bound,
    finite_keys as finite_keys,
    reuse as reuse,
    tagged as tagged,
    unknown_s4 as unknown_s4,
)
