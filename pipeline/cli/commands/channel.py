"""`arqcube channel`: p and r from the physics of a Rayleigh channel."""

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
            "Optional: delay, the feedback's delay in slots.",
        ),
    ],
    format: FormatOption = Format.TABLE,
) -> None:
    """Print p and r for Rayleigh fading, and say at which delays the chain is a poor guide.

    margin is the mean received power over the least that gets a packet through.

    \b
    Examples:
      arqcube channel speed=30km/h carrier=2GHz slot=1ms margin=5dB
      arqcube channel doppler=60Hz slot=0.5ms margin=10dB delay=8
    """
    from ....kernels.errors import InputError
    from ....kernels.model.channels.fading import POOR_GUIDE, QUANTITIES, fading_channel
    from ...notation import match_key, split_arguments

    given: dict[str, Any] = {}
    for typed, text in split_arguments(_with_units(arguments)):
        if text is None:
            raise InputError(f"{typed!r} must have the form key=value, as in slot=1ms")
        if (key := match_key(typed, (*QUANTITIES, "delay"), "the command")) in given:
            raise InputError(f"{key} is given twice. A study can sweep several values")
        given[key] = text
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
