"""Refuse a Keras backend other than TensorFlow."""

import keras


def require_tensorflow_backend() -> None:
    """Another backend's weights would enter TensorFlow's graphs as constants, and training would change nothing."""
    backend = keras.backend.backend()
    if backend != "tensorflow":
        raise RuntimeError(
            f"pide_keras needs Keras' TensorFlow backend, but Keras runs on {backend!r}. Set the environment variable "
            "KERAS_BACKEND=tensorflow before Keras is imported; it overrides the choice in ~/.keras/keras.json."
        )
