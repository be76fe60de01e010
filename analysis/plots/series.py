"""Which numbers a figure's curves hold: any result, against any axis, by policy and by class."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...kernels.arrays import Floats, Ints, Mask
from ...kernels.errors import InputError
from ...kernels.model.parsing import as_list, show, suggest
from ...kernels.solvers.measures import MEASURES, QUANTILE, USER_CLASS
from ..results.captions import class_notes, mix_of, no_bound_reasons, policy_label
from ..results.cells import MAP_AXES, Cells, describe
from ..results.declared import bound_of, class_twin, is_by_class, title_of, words_of
from ..results.findings import telling_setting
from ..results.losses import FAIR_METRIC, PCT_FAIR, POLICY_METRICS
from ..results.readings import Reading, is_finite, read, unstable
from ..results.schema import FADING_AXES, VARIABLES
from ..results.selection import find_label
from ..results.sweeps import swept, swept_label
from .style import Style, class_style, policy_styles

POLICY, QUANTILES_OF_LATENCY = "policy", "latency_quantiles"

_SYMBOLS = {name: x.symbol for name, x in (POLICY_METRICS | {PCT_FAIR: FAIR_METRIC}).items()}


class Point(NamedTuple):
    """Where one number comes from. `place` is along the result's further dimension."""

    x: Any
    setting: int
    policy: str
    result: str
    place: int | None = None


class Series(NamedTuple):
    """A curve. A `flat` one has a single point, which holds for every x."""

    label: str
    style: Style
    x: NDArray[Any]
    reading: Reading
    unstable: Mask
    flat: bool = False


class Chart(NamedTuple):
    """`values` are those along x, in order, and `bounds` are curves that no policy can beat."""

    result: str
    against: str
    values: NDArray[Any]
    series: list[Series]
    bounds: list[Series]
    settings: Ints
    title: str
    no_bound: set[str]  # why the genie is none

    @property
    def result_title(self) -> str:
        return _SYMBOLS.get(self.result) or title_of(self.result)


def make_chart(
    cells: Cells, selected: Mask, measure: str, against: str, policy: Any, user_class: Any
) -> Chart:
    """Return the curves of a result, among some settings."""
    result = _stored_result(cells, measure, user_class is not None or against == USER_CLASS)
    policies = chosen_policies(cells, policy)
    _check_against(cells, result, against, policies)
    classes = _chosen_classes(cells, user_class) if _has_classes(result, user_class) else {}
    reader = _Reader(cells)
    places: list[int | None] = [*classes] or [None]
    readings = [
        reader.read(x, variable, at)
        for x in policies
        for place in places
        for _, variable, at in _parts(cells, result, place)
    ]
    valued = np.sum([~np.isnan(x.value) | ~x.settled for x in readings], axis=0)
    drawable = selected & (valued > 0)
    if not drawable.any():
        raise InputError(f"no selected setting has a value of {measure}")
    # The setting, or the curve, with most numbers to draw is chosen.
    fullness = drawable * (1 + np.sum([np.isfinite(x.value) for x in readings], axis=0))
    if against in cells.setting_axes:
        done = np.any([cells.done(x) for x in policies], axis=0)
        settings, fixed = _longest_curve(cells, selected & done, fullness, against)
    else:
        settings = np.array([telling_setting(cells, fullness == fullness.max())])
        fixed = cells.setting(settings[0])
    no_bound = no_bound_reasons(lambda name: is_finite(cells, name)[settings])
    curves = _curves(cells, settings, result, against, policies, classes)
    styles = policy_styles([str(x) for x in cells.axes[POLICY]])
    series = [
        reader.series(x.label(no_bound), x.style(styles), points, x.flat)
        for x, points in curves.items()
    ]
    series = [x for x in series if not (np.isnan(x.reading.value) & x.reading.settled).all()]
    values = np.array(
        list(dict.fromkeys(x.x for some in curves.values() for x in some if x.x is not None))
    )
    notes = class_notes(mix_of(cells.axes, fixed.get("mix")))
    return Chart(
        result,
        against,
        values.astype(object) if values.dtype.kind == "U" else np.sort(values),
        series,
        list(_bounds(reader, result, curves, classes)),
        settings,
        "; ".join([describe(fixed), *notes]),
        no_bound,
    )


def chosen_policies(cells: Cells, policy: str | Sequence[str] | None) -> list[str]:
    """Return the labels that are asked for. A swept policy's name means all its values."""
    known = [str(label) for label in cells.axes[POLICY]]
    wanted = [policy] if isinstance(policy, str) else cells.policies if policy is None else policy
    found = []
    for label in wanted:
        family = [x for x in known if swept(x)[0] == label]
        found += family or [find_label(POLICY, label, known, "the cube")]
    return list(dict.fromkeys(found))


def _stored_result(cells: Cells, measure: str, by_class: bool) -> str:
    stored = [x for x in ("throughput", "value", *MEASURES) if x in cells.table.variables]
    stored += [name for name, x in POLICY_METRICS.items() if x.reference in cells.policies]
    stored += [PCT_FAIR] * (FAIR_METRIC.reference in stored)
    if measure not in stored:
        shown = [x for x in stored if not x.endswith("_error")]
        raise InputError(
            f"the cube has no {show(measure)}: it has {', '.join(shown)}.{suggest(measure, stored)}"
        )
    if not by_class or measure == QUANTILES_OF_LATENCY:
        return measure
    if (twin := class_twin(measure)) not in stored:
        raise InputError(f"the cube has no {measure} by class")
    return twin


def _check_against(cells: Cells, result: str, against: str, policies: list[str]) -> None:
    parameters = dict.fromkeys(name for x in policies for name in swept(x)[1])
    known = [*cells.setting_axes, POLICY, *parameters]
    known += [USER_CLASS] * is_by_class(result) + [QUANTILE] * (result == QUANTILES_OF_LATENCY)
    if against not in known:
        raise InputError(
            f"against must be one of {', '.join(known)}, not {show(against)}."
            f"{suggest(against, known)}"
        )


def _has_classes(result: str, user_class: Any) -> bool:
    return is_by_class(result) or user_class is not None


def _chosen_classes(cells: Cells, user_class: Any) -> dict[int, str]:
    names = [str(name) for name in cells.coordinates.get(USER_CLASS, ())]
    wanted = names if user_class is None else as_list(user_class) or [user_class]
    labels = (find_label(USER_CLASS, name, names, "the cube") for name in wanted)
    return {names.index(label): label for label in labels}


def _parts(
    cells: Cells, result: str, place: int | None
) -> list[tuple[float | None, str, int | None]]:
    """Return the quantile, the variable and its place for each number of a result in one cell."""
    if result != QUANTILES_OF_LATENCY:
        return [(None, result, place)]
    if place is None:
        return [(float(x), result, i) for i, x in enumerate(cells.coordinates[QUANTILE])]
    # A class has only the quantiles that are results of their own.
    named = ((words_of(x).quantile, x) for x in cells.table.variables if is_by_class(x))
    return sorted((quantile, name, place) for quantile, name in named if quantile)


def _longest_curve(
    cells: Cells, selected: Mask, fullness: Ints, against: str
) -> tuple[Ints, dict[str, Any]]:
    """Return selected settings that differ on one axis alone, in its order, and what they share."""
    others = [axis for axis in cells.setting_axes if axis != against]
    if against in MAP_AXES:
        selected = selected & np.isfinite(cells.along(against))
        if not (fullness := fullness * selected).any():
            raise InputError(f"{against} describes no selected cell: draw against another axis")
    elif against in (*FADING_AXES, "channel"):  # p and r change with it
        apart = [axis for axis in others if axis not in MAP_AXES]
        if cells.numbered([*apart, against], np.flatnonzero(selected))[1] == selected.sum():
            others = apart
    curve = cells.numbered(others)[0]
    length = np.bincount(curve, fullness)[curve]
    centre = telling_setting(cells, (fullness > 0) & (length == length.max()))
    settings, fixed = np.flatnonzero(selected & (curve == curve[centre])), cells.setting(centre)
    return settings[np.argsort(cells.index[against][settings])], {x: fixed[x] for x in others}


class _Curve(NamedTuple):
    """What the points of one curve share. `name` is a policy's, without the parameter along x."""

    name: str
    user_class: tuple[int, str] | None
    quantile: float | None
    flat: bool
    first_policy: str

    def label(self, no_bound: set[str]) -> str:
        quantile = self.quantile and f"quantile {self.quantile:g}"
        names = policy_label(self.name, no_bound), self.user_class and self.user_class[1], quantile
        return ", ".join(str(name) for name in names if name)

    def style(self, styles: dict[str, Style]) -> Style:
        own = styles[self.first_policy] if self.name else class_style(0, "#000000")
        if self.quantile:
            return class_style(round(-np.log2(1 - self.quantile) * 2), own.colour)
        return class_style(self.user_class[0], own.colour) if self.user_class else own


def _curves(
    cells: Cells,
    settings: Ints,
    result: str,
    against: str,
    policies: list[str],
    classes: dict[int, str],
) -> dict[_Curve, list[Point]]:
    """Sort a figure's numbers into curves: those of one curve differ only along x."""
    along = cells.along(against, settings).tolist() if against in cells.setting_axes else [None]
    parameter = against not in (*cells.setting_axes, POLICY, USER_CLASS, QUANTILE)
    curves: dict[_Curve, list[Point]] = {}
    first: dict[str, str] = {}
    for policy in policies:
        base, values = swept(policy)
        own = values.pop(against, None) if parameter else None
        name = "" if against == POLICY else policy if own is None else swept_label(base, values)
        for user_class in classes.items() or [None]:
            for quantile, variable, at in _parts(cells, result, user_class and user_class[0]):
                further = {
                    POLICY: policy,
                    USER_CLASS: user_class and user_class[1],
                    QUANTILE: quantile,
                }
                curve = _Curve(
                    name,
                    None if against == USER_CLASS else user_class,
                    None if against == QUANTILE else quantile,
                    parameter and own is None,
                    first.setdefault(name, policy),
                )
                curves.setdefault(curve, []).extend(
                    Point(
                        further.get(against, own if parameter else x), setting, policy, variable, at
                    )
                    for x, setting in zip(along, settings.tolist(), strict=True)
                )
    return curves


class _Reader:
    """Reads each result of each policy once."""

    def __init__(self, cells: Cells) -> None:
        self.cells = cells
        self._read: dict[tuple[str, str, int | None], tuple[Reading, Mask]] = {}

    def read(self, policy: str, result: str, place: int | None) -> Reading:
        return self._both(policy, result, place)[0]

    def _both(self, policy: str, result: str, place: int | None) -> tuple[Reading, Mask]:
        if (policy, result, place) not in self._read:
            cells = self.cells
            if result in VARIABLES:
                found = read(cells, result, policy, place)
            elif result == PCT_FAIR:
                found = Reading(*cells.fair_loss(policy))
            else:
                found = Reading(*cells.comparison.loss(policy, POLICY_METRICS[result].reference))
            grows = unstable(cells, policy, place if is_by_class(result) else None)
            self._read[policy, result, place] = found, grows
        return self._read[policy, result, place]

    def series(self, label: str, style: Style, points: list[Point], flat: bool) -> Series:
        both = [self._both(x.policy, x.result, x.place) for x in points]

        def gathered(pick: Callable[[Reading, Mask], NDArray[Any]]) -> NDArray[Any]:
            return np.array([pick(*each)[x.setting] for each, x in zip(both, points, strict=True)])

        reading = Reading._make(gathered(lambda found, _, i=i: found[i]) for i in range(5))  # type: ignore[misc]
        x = np.array([point.x for point in points], dtype=object)
        return Series(label, style, x, reading, gathered(lambda _, grows: grows), flat)


def _bounds(
    reader: _Reader, result: str, curves: dict[_Curve, list[Point]], classes: dict[int, str]
) -> Iterator[Series]:
    """Yield the proven bound on a result, of the cell or of each class."""
    bound = bound_of(result) if result in VARIABLES else None
    if bound is None or bound not in reader.cells.table.variables:
        return
    by_class: dict[tuple[int, str] | None, dict[Any, float]] = {}
    for curve, points in curves.items():
        for x in points:
            if not np.isnan(value := reader.read(x.policy, bound, x.place).value[x.setting]):
                by_class.setdefault(curve.user_class, {}).setdefault(x.x, value)
    for user_class, found in by_class.items():
        found = {x: value for x, value in found.items() if x is not None} or found
        values: Floats = np.array(list(found.values()))
        never = np.zeros(len(values), dtype=bool)
        yield Series(
            "proven bound" + (f", {user_class[1]}" if user_class and len(classes) > 1 else ""),
            class_style(user_class[0] if user_class else 2, "#999999"),
            np.array(list(found), dtype=object),
            Reading(values, values, values, never, ~never),
            never,
            None in found,
        )
