"""The sparse autoencoder."""

from swath_training.autoencoder import DenseSettings, method

METHOD = method(DenseSettings)
