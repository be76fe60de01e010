"""What is left out of a file as it is read, and the refusals that other options may settle."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from ....kernels.arrays import Ints
from ....kernels.errors import InputError
from .options import Way


class UnclearError(InputError):
    """A file is not read as it stands. The `ways` are tried before any is advised."""

    def __init__(self, message: str, *ways: Way) -> None:
        super().__init__(message)
        self.ways = ways


class BadLinesError(UnclearError):
    """Lines that cannot be read. The message is about the first.

    `texts` is what some of them hold where an outcome may be.
    """

    def __init__(
        self, message: str, lines: Sequence[int] | Ints = (), *ways: Way, texts: Iterable[str] = ()
    ) -> None:
        super().__init__(message, *ways, {"skip_bad_lines": True})
        self.lines, self.texts = lines, list(texts)


@dataclass
class Ledger:
    """What was assumed about the file `name`, the lines skipped, and other ways to split it."""

    name: str
    may_skip: bool
    strict: bool = False  # as advice is tried: what would be a warning is a refusal
    notes: list[str] = field(default_factory=list)
    skipped: set[int] = field(default_factory=set)
    texts: list[str] = field(default_factory=list)
    ways: list[Way] = field(default_factory=list)

    def skip(self, bad: BadLinesError) -> None:
        """Leave out some lines if the user allows it, and otherwise refuse the file."""
        if not self.may_skip:
            raise bad
        self.skipped.update(map(int, bad.lines))
        self.texts += bad.texts

    def skip_line(self, line: int, reason: str) -> None:
        self.skip(BadLinesError(f"{self.name}, line {line}: {reason}", [line]))
