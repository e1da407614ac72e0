"""One sparse autoencoder for each region of one scene."""

from dataclasses import dataclass

from swath_training.autoencoder import DenseSettings, PatchSettings, method


@dataclass(frozen=True, kw_only=True)
class Settings(DenseSettings, PatchSettings):
    pass


METHOD = method(Settings)
