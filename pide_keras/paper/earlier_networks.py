"""The classes that files of earlier releases name. Each loads as a `PaperNetwork`."""

from typing import Any, ClassVar

import keras
import numpy as np

from pide_keras.basics.arguments import integer
from pide_keras.equation.process import MAX_DIM
from pide_keras.paper.network import PaperNetwork


@keras.saving.register_keras_serializable("pide_keras")
class NormalisedNetwork(PaperNetwork):
    """In solutions up to version 4 and checkpoints up to version 9, like its subclass."""

    _ACTIVATES_FIRST: ClassVar[bool] = False

    @classmethod
    def from_config(cls, config: dict[str, Any], custom_objects: Any = None) -> PaperNetwork:
        settings = dict(config)
        if "dim" in settings:  # the weights hold the inputs' centre and scale, so any region will do
            corner = np.ones(integer("dim", settings.pop("dim"), 1, MAX_DIM)).tolist()
            settings |= {"region": {"lower": corner, "upper": corner}, "activate_first": cls._ACTIVATES_FIRST}
        return super().from_config(settings)

    def load_own_variables(self, store: Any) -> None:
        """The output's level and unit may be missing, and then stay zero and one."""
        self.centre.assign(store["0"])
        self.scale.assign(store["1"])
        if len(store.keys()) > 2:
            self.level.assign(store["2"])
            self.unit.assign(store["3"])


@keras.saving.register_keras_serializable("pide_keras")
class ActivatedFirstNetwork(NormalisedNetwork):
    _ACTIVATES_FIRST: ClassVar[bool] = True


@keras.saving.register_keras_serializable("pide_keras")
class QuickNetwork(PaperNetwork):
    """In the files that a callback saved during a solve, up to the release of checkpoints at version 10."""

    @classmethod
    def from_config(cls, config: dict[str, Any], custom_objects: Any = None) -> PaperNetwork:
        return PaperNetwork.from_config(config)


EARLIER_CLASSES = NormalisedNetwork.__name__, ActivatedFirstNetwork.__name__
