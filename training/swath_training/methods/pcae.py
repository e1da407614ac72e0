"""One convolutional autoencoder for each region of one scene."""

from dataclasses import dataclass

from swath_training.autoencoder import ConvSettings, PatchSettings, method


@dataclass(frozen=True, kw_only=True)
class Settings(ConvSettings, PatchSettings):
    pass


METHOD = method(Settings)
