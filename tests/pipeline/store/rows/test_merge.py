"""The merge rule and the segment format, against a row-by-row reference."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from arqcube.kernels.solvers.registry import KERNEL_VERSIONS
from arqcube.kernels.solvers.request import Method, Status
from arqcube.pipeline.store.rows import segments
from arqcube.pipeline.store.rows.merge import best_rows, without_repeats
from arqcube.pipeline.store.rows.points import make_points
from arqcube.pipeline.store.rows.results import STORED, Recipe, Results, concatenate
from arqcube.pipeline.store.rows.space import GroupKey, Space

OUTCOMES = ["exact", "simulated", "too_large", "failed"]
rows = st.fixed_dictionaries(
    {
        "N": st.integers(1, 2),
        "p": st.sampled_from([0.5, 0.25]),
        "success_on": st.sampled_from([1, 0.75]),
        "settled": st.booleans(),
        "horizon": st.sampled_from([3.0, np.inf]),
        "stale": st.booleans(),
        "outcome": st.sampled_from(OUTCOMES),
        "tolerance": st.sampled_from([1 / 8, 1 / 64]),
        "half": st.sampled_from([1 / 4, 1 / 128]),
        "throughput": st.sampled_from([0.5, 0.75]),
        "users": st.booleans(),
    }
)


def as_results(row):
    done, simulated = row["outcome"] in OUTCOMES[:2], row["outcome"] == "simulated"
    kernel = "simulated" if simulated else "exact"
    version = 0 if row["stale"] else KERNEL_VERSIONS[kernel]  # later changes may spare greedy
    throughput = np.array([row["throughput"] if done else np.nan])
    users = [row["half"], *[row["throughput"]] * row["N"]] if simulated and row["users"] else []
    return Results(
        Space(
            (GroupKey(row["N"], "0", "greedy"),),
            make_points({"p": [row["p"]], "r": 0, "success_on": row["success_on"]}),
            np.array([row["horizon"]]),
        ),
        (Recipe(kernel, version, "auto", row["tolerance"], 1, 1, "" if done else row["outcome"]),),
        cell=np.array([0]),
        recipe=np.int32([0]),
        columns={
            "method": np.uint8([Method[row["outcome"].upper()] if done else Method.NONE]),
            "status": np.uint8([Status.DONE if done else Status[row["outcome"].upper()]]),
            "throughput": throughput,
            "lower": throughput - simulated * row["half"],
            "upper": throughput + simulated * row["half"],
            "settled": np.array([row["settled"] or not simulated]),
        },
        user_at=np.array([0 if users else -1]),
        user_pool=np.array(users),
    )


def described(results):
    """Return the rows that count, as text that does not depend on how they are numbered."""
    best, lines = results.take(best_rows(results)), []
    for row, (group, point, horizon) in enumerate(zip(*best.space.split(best.cell), strict=True)):
        N, at = best.space.groups[group].N, best.user_at[row]
        place = N, best.space.points[point], best.space.horizons[horizon]
        numbers = [best.column(name)[row] for name in STORED]
        users = best.user_pool[at : at + N + 1] if at >= 0 else None
        lines.append(f"{place} {best.recipes[best.recipe[row]]} {numbers} {users}")
    return lines


def merit(row):
    half = row["half"] if row["outcome"] == "simulated" else 0
    return (
        row["stale"],
        OUTCOMES.index(row["outcome"]),
        max(row["tolerance"], half),
        bool(half) and not row["settled"],
        half,
        row["throughput"],
        not (half and row["users"]),
        row["tolerance"],
    )


def through_a_segment(results):
    name, content = segments.encode(results, {})
    return segments.decode(name, bytes(content), {})


@settings(derandomize=True, deadline=None, max_examples=80)
@given(st.lists(rows, min_size=1, max_size=16), st.randoms(use_true_random=False))
def test_the_best_row_wins_in_any_order_and_after_compaction(table, random):
    winners = {}
    for row in sorted(table, key=merit):
        winners.setdefault((row["N"], row["p"], row["success_on"], row["horizon"]), row)
    expected = [described(concatenate([as_results(winners[cell])]))[0] for cell in sorted(winners)]

    parts = [as_results(row) for row in table]
    random.shuffle(parts)
    assert described(concatenate(parts)) == expected
    cut = random.randrange(len(parts) + 1)
    halves = [without_repeats(concatenate(half)) for half in (parts[:cut], parts[cut:])]
    assert described(concatenate([through_a_segment(half) for half in halves])) == expected
