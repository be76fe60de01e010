"""The same problem as a flat POMDP for the Storm model checker (`pip install stormpy`).

Storm is the fastest general solver that gives exact values here. The hidden state is the slot,
the channel bits and a register of recent feedback: '-' gone, 'p0'/'p1' in flight, 'a0'/'a1'
just arrived, which is what the scheduler observes. Identical channels, steady-state start.
"""

import tempfile
import time
from itertools import product
from math import prod
from pathlib import Path

import stormpy
import stormpy.pomdp


def _model_text(p, r, users, delay, horizon):
    hazard = [w / sum(delay[d:]) for d, w in enumerate(delay)]
    channels = list(product((0, 1), repeat=users))

    def chance(on, bits):
        return prod(q if b else 1 - q for q, b in zip(on, bits, strict=True))

    def fates(cell, age):
        if cell[0] != "p":
            return [("-", 1.0)]
        return [(c, w) for c, w in (("a" + cell[1], hazard[age]), (cell, 1 - hazard[age])) if w > 0]

    start = [(0, bits, ("-",) * len(delay)) for bits in channels]
    states, index, seen = list(start), {s: i + 2 for i, s in enumerate(start)}, {}
    lines = ["state 0 {0} [0] init", "\taction go [0]"]
    lines += [f"\t\t{index[s]} : {chance([r / (1 - p + r)] * users, s[1])!r}" for s in start]
    lines += ["state 1 {1} [0] goal", "\taction go [0]", "\t\t1 : 1"]
    for t, bits, register in states:
        observed = seen.setdefault(
            (t, tuple(c if c[0] == "a" else "-" for c in register)), len(seen) + 2
        )
        lines.append(f"state {index[t, bits, register]} {{{observed}}} [0]")
        for user in range(users):
            lines.append(f"\taction u{user} [{bits[user]}]")
            if t == horizon - 1:
                lines.append("\t\t1 : 1")
                continue
            cells, moves = (f"p{bits[user]}", *register[:-1]), {}
            for fate, after in product(product(*map(fates, cells, range(len(cells)))), channels):
                state = (t + 1, after, tuple(c for c, _ in fate))
                if state not in index:
                    index[state] = len(index) + 2
                    states.append(state)
                moves[index[state]] = chance([p if b else r for b in bits], after) * prod(
                    w for _, w in fate
                )
            lines += [f"\t\t{i} : {w!r}" for i, w in sorted(moves.items())]
    head = [
        "@type: POMDP",
        "@parameters",
        "",
        "@reward_models",
        "throughput",
        "@nr_states",
        str(len(states) + 2),
        "@nr_choices",
        str(len(states) * users + 2),
        "@model",
    ]
    return "\n".join(head + lines) + "\n"


def optimal_value(p, r, users, delay, horizon):
    """Return the optimal value and the seconds that Storm took, model building left out."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.drn")
        path.write_text(_model_text(p, r, users, delay, horizon))
        options = stormpy.io.DirectEncodingParserOptions()
        options.build_choice_labeling = True
        model = stormpy.build_model_from_drn(str(path), options=options)
    start = time.perf_counter()
    result = stormpy.pomdp.verify_with_belief_unfolding(
        model, stormpy.parse_property('Rmax=? [F "goal"]')
    )
    return result.value, time.perf_counter() - start


if __name__ == "__main__":
    print(optimal_value(0.9, 0.1, 4, [1 / 3] * 3, 6))
