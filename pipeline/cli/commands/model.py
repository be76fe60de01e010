"""`arqcube model`: a downlink as a POMDP, for another solver."""

from typing import Annotated

import typer

from ..output import note


def model(
    file: Annotated[str, typer.Argument(metavar="FILE", help="NAME.pomdp or NAME.prism.")],
    arguments: Annotated[
        list[str],
        typer.Argument(
            metavar="KEY=VALUE...",
            help="p, r and N. Optional: horizon (inf), discount (1), delay (0), K (1), start, "
            "success_on (1), success_off (0), weights.",
        ),
    ],
) -> None:
    """Write one downlink as a POMDP, to check it with your own solver.

    The state is the hidden channels and the feedback in flight. A .pomdp file has Cassandra's
    format and up to ten million transitions. A .prism file has PRISM's language and up to ten
    million states. Storm, PRISM and SARSOP need a horizon or a discount.

    \b
    Examples:
      arqcube model link.prism p=0.9 r=0.1 N=3 delay=1 horizon=6
      arqcube model link.pomdp p=0.9 r=0.1 N=2 delay=[0.5,0.5] discount=0.9
    """
    from ....kernels.export.writing import write_model
    from ..link_options import read_link

    link, given = read_link(arguments, ("horizon", "discount", "weights"))
    note(f"wrote {write_model(link, file, **given)}")
