"""The stop-loss study as a plain Keras script, to set beside the paper recipe."""

import time

import keras
import numpy as np
import tensorflow as tf
import tensorflow_probability as tfp

from experiments.studies import stoploss

_BATCH, _EULER_STEPS = 5_000, 50


def _model(dim: int, width: int, activation: str) -> keras.Model:
    layers = [keras.Input((dim,)), keras.layers.BatchNormalization()]
    for _ in range(2):
        layers += [
            keras.layers.Dense(width, use_bias=False),
            keras.layers.BatchNormalization(),
            keras.layers.Activation(activation),
        ]
    model = keras.Sequential([*layers, keras.layers.Dense(1, use_bias=False), keras.layers.BatchNormalization()])
    schedule = keras.optimizers.schedules.PiecewiseConstantDecay([2_000, 4_000, 6_000], [0.1, 0.01, 1e-3, 1e-4])
    model.compile(keras.optimizers.Adam(schedule), "mse", jit_compile=True)
    return model


def stoploss_seconds() -> float:
    """Sampling in graph mode beside training under XLA, with one Poisson and one Gamma draw a path."""
    model, began = stoploss.Parameters(), time.perf_counter()
    low, high = np.transpose([model.loss_range, model.intensity_range]).astype(np.float32)

    def batch(index: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        seeds = tfp.random.split_seed(tf.stack([tf.cast(index, tf.int32), 0]), 4)
        x = low + (high - low) * tf.random.stateless_uniform([_BATCH, 2], seeds[0])
        step, intensity, hazard = model.horizon / _EULER_STEPS, x[:, 1], 0.0
        for normal in tf.unstack(tf.random.stateless_normal([_EULER_STEPS, _BATCH], seeds[1])):
            hazard += step * intensity
            pull = model.mean_reversion * (model.mean_intensity - intensity) * step
            intensity += pull + model.intensity_volatility * step**0.5 * intensity * normal
        claims = tfp.distributions.Poisson(hazard).sample(seed=seeds[2])
        loss = tfp.distributions.Gamma(model.claim_shape * claims, model.claim_rate).sample(seed=seeds[3])
        return x, tf.nn.relu(x[:, 0] + loss - model.retention)[:, None]

    stream = tf.data.Dataset.range(10_000).map(batch, num_parallel_calls=2).prefetch(4)
    _model(2, 50, "softplus").fit(stream, verbose=0, shuffle=False)
    return time.perf_counter() - began
