"""The endless downlink with a delay of one slot, as a flat POMDP for Storm (`pip install stormpy`).

Storm bounds expected totals until a goal, and no long-run averages. So each slot ends the game with
chance 1 - discount, and rewards are scaled by that, which makes the total a discounted throughput.
The hidden state is the channels' bits, the feedback in flight, and the feedback that has just
arrived, which is what the station observes.
"""

import tempfile
from itertools import count, product
from math import prod
from pathlib import Path

import stormpy
import stormpy.pomdp

NOTHING = 2  # in place of a feedback bit


def _model_text(p, r, success_on, success_off, users, discount):
    channels = list(product((0, 1), repeat=users))
    feedback = [(NOTHING, NOTHING), *product((0, 1), (0, 1, NOTHING))]
    index = {state: i + 2 for i, state in enumerate(product(channels, feedback))}

    def chance(on, bits):
        return prod(q if bit else 1 - q for q, bit in zip(on, bits, strict=True))

    steady = [r / (1 - p + r)] * users
    lines = ["state 0 {0} [0] init", "\taction go [0]"]
    lines += [f"\t\t{index[bits, feedback[0]]} : {chance(steady, bits)!r}" for bits in channels]
    lines += ["state 1 {1} [0] goal", "\taction go [0]", "\t\t1 : 1"]
    for (bits, (in_flight, arrived)), number in index.items():
        lines.append(f"state {number} {{{arrived + 2}}} [0]")
        for user in range(users):
            success = success_on if bits[user] else success_off
            lines += [
                f"\taction u{user} [{success * (1 - discount)!r}]",
                f"\t\t1 : {1 - discount!r}",
            ]
            for after, ack in product(channels, (0, 1)):
                odds = chance([success, *(p if bit else r for bit in bits)], (ack, *after))
                lines += [f"\t\t{index[after, (ack, in_flight)]} : {discount * odds!r}"] * (
                    odds > 0
                )
    head = ["@type: POMDP", "@parameters", "", "@reward_models", "throughput"]
    head += [
        "@nr_states",
        str(len(index) + 2),
        "@nr_choices",
        str(len(index) * users + 2),
        "@model",
    ]
    return "\n".join(head + lines) + "\n"


def ever_better_bounds(side, channel, users, discount, found):
    """Send a bound through the connection `found`, for ever finer settings.

    The lower bound unfolds the beliefs, and the upper one triangulates them.
    """
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.drn")
        path.write_text(_model_text(*channel, users, discount))
        options = stormpy.io.DirectEncodingParserOptions()
        options.build_choice_labeling = True
        model = stormpy.build_model_from_drn(str(path), options=options)
    goal = stormpy.parse_property('Rmax=? [F "goal"]')
    for step in count():
        if side == "upper":
            result = stormpy.pomdp.verify_with_belief_discretization(
                model, goal, round(2 * 1.3**step)
            )
        else:
            size = 100 << step
            result = stormpy.pomdp.verify_with_belief_unfolding(
                model, goal, max_exploration_size=size
            )
        found.send(float(result.value))
