"""`arqcube channel`: p and r, or a chain of more states, from the physics of Rayleigh fading."""

from textwrap import fill
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..output import Format, FormatOption, note, print_json, print_rows

if TYPE_CHECKING:
    from ....kernels.model.channels.fading import FadingChannel


def channel(
    arguments: Annotated[
        list[str],
        typer.Argument(
            metavar="KEY=VALUE...",
            help="slot, margin, and either doppler or speed and carrier, each with its unit. "
            "Optional: delay, the feedback's delay in slots. With snr in place of margin, a chain "
            "of more states. Optional then: states (8) and mcs.",
        ),
    ],
    format: FormatOption = Format.TABLE,
) -> None:
    """Print p and r for Rayleigh fading, and say at which delays the chain is a poor guide.

    margin is the mean received power over the least that gets a packet through. With snr, the
    mean SNR, it prints a chain of more states, and each rate's chance of success in each.

    \b
    Examples:
      arqcube channel speed=30km/h carrier=2GHz slot=1ms margin=5dB
      arqcube channel doppler=60Hz slot=0.5ms margin=10dB delay=8
      arqcube channel snr=10dB speed=3km/h carrier=2GHz slot=1ms states=8
    """
    from ....kernels.errors import InputError
    from ....kernels.model.channels.fading import PHYSICAL, POOR_GUIDE, fading_channel
    from ...notation import match_key, split_arguments

    given: dict[str, Any] = {}
    for typed, text in split_arguments(_with_units(arguments)):
        if text is None:
            raise InputError(f"{typed!r} must have the form key=value, as in slot=1ms")
        if (key := match_key(typed, (*PHYSICAL, "delay", "states", "mcs"), "the command")) in given:
            raise InputError(f"{key} is given twice. A study can sweep several values")
        given[key] = text
    if not given.keys().isdisjoint(("snr", "states", "mcs")):
        _print_chain(given, format)
        return
    delay = given.pop("delay", None)
    found = fading_channel(**given)
    row: dict[str, Any] = {"p": found.p, "r": found.r, "doppler_hz": found.doppler}
    row |= {name: getattr(found, name) for name in ("loss_rate", "mean_burst", "first_poor_delay")}
    if delay is not None:
        chain, fading = found.memory(delay)
        row |= {"chain_memory": chain, "fading_memory": fading}
        row["poor_guide"] = abs(chain - fading) > POOR_GUIDE
    if format == Format.JSON:
        print_json(row)
    else:
        print_rows([row], format)
    explanation = fill(_explain(found, delay, row), 96, break_on_hyphens=False)
    print(f"\n{explanation}") if format == Format.TABLE else note(explanation)


def _print_chain(given: dict[str, Any], format: Format) -> None:
    import numpy as np

    from ....kernels.errors import InputError
    from ....kernels.model.channels.chain import MarkovChannel
    from ...notation import read_value

    for key in given.keys() & {"margin", "delay"}:
        raise InputError(f"{key} is for two states: leave it out, or leave out snr, states and mcs")
    if "mcs" in given:
        given["mcs"] = read_value(given["mcs"], "mcs")
    chain = MarkovChannel.rayleigh(**given)
    assert chain.snr is not None
    expected = chain.success * chain.rates
    down, up = (
        np.append(0, np.diag(chain.transitions, -1)),
        np.append(np.diag(chain.transitions, 1), 0),
    )
    rows = [
        {"state": i, "snr_db": float(chain.snr[i]), "steady": float(chain.steady[i])}
        | {"down": float(down[i]), "up": float(up[i])}
        | {f"rate_{x:g}": float(chain.success[i, a]) for a, x in enumerate(chain.rates)}
        | {"best_rate": float(chain.rates[expected[i].argmax()])}
        for i in range(chain.states)
    ]
    if format == Format.JSON:
        print_json(chain.spec)  # as it stands, it is a channel for a study or for solve
    elif format == Format.TABLE:  # chances of 1e-16 would only widen the table
        print_rows([{name: round(x, 4) for name, x in row.items()} for row in rows], format)
    else:
        print_rows(rows, format)
    text = (
        "down and up are the chances of a move in one slot. Each rate's column is its chance of "
        f"getting through. One user earns {(chain.steady @ expected).max():.3g} per slot at its "
        f"best fixed rate, and {chain.steady @ expected.max(axis=1):.3g} if its state is known."
    )
    explanation = fill(text, 96, break_on_hyphens=False)
    print(f"\n{explanation}") if format == Format.TABLE else note(explanation)


def _with_units(arguments: list[str]) -> list[str]:
    """Join `slot=1 ms`, which a shell splits at the space."""
    joined: list[str] = []
    for argument in arguments:
        if joined and joined[-1][-1:].isdigit() and "=" not in argument and argument[:1].isalpha():
            joined[-1] += argument
        else:
            joined.append(argument)
    return joined


def _explain(found: "FadingChannel", delay: str | None, row: dict[str, Any]) -> str:
    text = "p is P(ON | ON) and r is P(ON | OFF). "
    if delay is not None:
        text += (
            f"At delay {delay} the two-state chain is a {'poor' if row['poor_guide'] else 'fair'} "
            f"guide: ON is likelier after an ACK than after a NACK by {row['chain_memory']:.3f} in "
            f"the chain, and by {row['fading_memory']:.3f} under fading."
        )
        if row["poor_guide"]:
            more = "overstate" if row["chain_memory"] > row["fading_memory"] else "understate"
            text += f" Results for this p and r {more} what such feedback is worth."
    elif (first := row["first_poor_delay"]) is None:
        text += "The two-state chain is a fair guide at every delay."
    else:
        text += (
            f"The two-state chain is a fair guide below delay {first:,}, and a poor guide at that "
            "delay, where it misjudges what feedback tells. Give delay=SLOTS to check your own."
        )
    if found.p - found.r < 0.05:
        text += " The channel changes so fast that the last slot tells little about the next."
    return text
