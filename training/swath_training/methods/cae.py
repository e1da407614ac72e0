"""The convolutional autoencoder."""

from swath_training.autoencoder import ConvSettings, method

METHOD = method(ConvSettings)
