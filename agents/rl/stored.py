"""A policy's folder: `policy.json` and `weights.npz`."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AwareDatetime, Field, model_validator

from hydrogym.envs.aids import water
from hydrogym.envs.aids.features import Features
from hydrogym.errors import InputError, located, suggest
from hydrogym.files import read_text, write_atomically
from hydrogym.forecasting.forecast import as_forecast
from hydrogym.model.stored_json import parse_json
from hydrogym.model.table import NonNegative, Number, Table, Whole
from hydrogym.planning.registry import shipped_policies

from .arrays_file import Arrays, read_arrays, write_arrays
from .episodes import PolicyInterface
from .network import PolicyNetwork
from .settings import Settings

FORMAT = 2
"""Format 1 lacks the settings `guard_avoids_spill` and `water_features`, whose defaults hold for it."""
DESCRIPTION_FILE = "policy.json"
WEIGHTS_FILE = "weights.npz"
_NEEDED_TO_ACT = ("algo", "lookahead", "forecast", "guard", "price_features", "layers")
"""Settings that policy.json must state: a default in their place would change what the policy does."""
_NEEDED_SINCE_2 = ("guard_avoids_spill", "water_features")
_RESTORE = "Restore the folder from a copy, or train the policy again."


class History(Table):
    """The dates that training saw, and the keys of the files that it read."""

    start: AwareDatetime
    until: AwareDatetime
    prices: dict[str, Any] | None = None
    inflows: dict[str, dict[str, Any]] = Field({})


class Origin(Table):
    """The river and the dates that a policy was trained on."""

    scenario: str
    source: str | None
    """A built-in name or a path; None for a scenario made in Python."""
    currency: str
    fingerprints: dict[str, str]
    history: History | None
    varied: History | None = None
    """Where the scenario itself reads dated series: the one horizon of which all drawn weeks are variations."""


class TrainingRecord(Table):
    """How the weights came about."""

    version: str
    command: str | None
    steps: Annotated[Whole, Field(ge=0)]
    minutes: NonNegative
    validation_objective: Number


class Description(Table):
    """The content of policy.json."""

    format: Literal[1, 2] = 2
    origin: Origin
    settings: Settings
    view: PolicyInterface
    training: TrainingRecord | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        # Each of these two raises if it cannot be built.
        as_forecast(self.settings.forecast)
        self._features()
        for key in _NEEDED_TO_ACT + (_NEEDED_SINCE_2 if self.format > 1 else ()):
            if key not in self.settings.model_fields_set:
                raise ValueError(f"settings: {key} is missing.")
        return self

    @property
    def layer_sizes(self) -> list[int]:
        """Of the network's inputs, its hidden layers and its actions."""
        inputs = self._features().count
        if self.settings.water_features:
            inputs += len(water.KINDS) * len(self.view.scales.reaching_m3s)
        return [inputs, *self.settings.layers, len(self.view.action_names)]

    def network_from(self, arrays: Arrays, remedy: str) -> PolicyNetwork:
        """The network that is described here, with the weights in `arrays`."""
        squashes = self.settings.algo == "sac"
        return PolicyNetwork.from_arrays(arrays, self.layer_sizes, squashes, remedy)

    def _features(self) -> Features:
        names = self.view.observation_names
        return Features(names, names, self.settings.lookahead, self.settings.price_features)


@dataclass(frozen=True, eq=False)
class StoredPolicy:
    """All that a policy's folder holds for acting."""

    description: Description
    network: PolicyNetwork

    def save(self, folder: Path) -> None:
        write_arrays(folder / WEIGHTS_FILE, self.network.arrays())
        write_atomically(folder / DESCRIPTION_FILE, self.description.model_dump_json(indent=1) + "\n")


def find_folder(source: str | os.PathLike[str]) -> Path:
    """The folder of a policy that is given by its folder, by one of its two files, or by a built-in name."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"the policy is {source!r}. Give its folder, or the name of a built-in one.")
    shipped = shipped_policies()
    path = Path(source)
    if isinstance(source, str) and source in shipped:
        if os.path.lexists(path / DESCRIPTION_FILE):
            raise InputError(
                f"{source} is both a built-in policy and a folder here. Write ./{source}, or rename the folder."
            )
        path = shipped[source]
    folder = path.parent if path.name in (DESCRIPTION_FILE, WEIGHTS_FILE) else path
    if not os.path.isdir(folder):  # noqa: PTH112  (it never raises)
        raise InputError(
            f"{source}: there is no such folder or built-in policy. Give the --out of `hydrogym train`. "
            + suggest(source, shipped)
        )
    if not os.path.lexists(folder / DESCRIPTION_FILE):
        raise InputError(f"{source}: it holds no {DESCRIPTION_FILE}. Give the --out of `hydrogym train`.")
    return folder


def read_stored(folder: Path) -> StoredPolicy:
    with located(folder / DESCRIPTION_FILE):
        description = parse_json(Description, read_text(folder / DESCRIPTION_FILE), _RESTORE, "policy")
    with located(folder / WEIGHTS_FILE):
        arrays = read_arrays(folder / WEIGHTS_FILE, _RESTORE)
        return StoredPolicy(description, description.network_from(arrays, _RESTORE))
