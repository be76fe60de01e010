"""Composing the shipped config groups with Hydra."""

import contextlib
from collections.abc import Iterator
from typing import Any

import hydra
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from ... import conf
from ...kernels.errors import InputError
from .interpolation import UNRESOLVED

_GIVEN = "arqcube_given"


def ask_hydra(study: dict[str, Any], choices: list[str]) -> dict[str, Any]:
    """Return the defaults, with some choices of config groups and a study's settings on top."""
    with _own_hydra(), _config_errors():
        store = ConfigStore.instance()
        store.store(_GIVEN, study, group="study", package="_global_")
        try:
            composed = hydra.compose("config", [*choices, f"study={_GIVEN}"])
        finally:
            del store.repo["study"][f"{_GIVEN}.yaml"]
    config: dict[str, Any] = OmegaConf.to_container(composed)  # type: ignore[assignment]
    return config


@contextlib.contextmanager
def _own_hydra() -> Iterator[None]:
    """Initialise Hydra for our configuration, even inside a user's own Hydra program."""
    theirs = GlobalHydra.instance().hydra
    GlobalHydra.instance().clear()
    try:
        with hydra.initialize_config_module(conf.__name__, version_base="1.3"):
            yield
    finally:
        GlobalHydra.instance().hydra = theirs


@contextlib.contextmanager
def _config_errors() -> Iterator[None]:
    try:
        yield
    except (HydraException, OmegaConfBaseException) as error:
        field = getattr(error, "full_key", None) or "the study"
        raise InputError(f"{field} {UNRESOLVED}: {str(error).splitlines()[0]}") from None
