"""From paths to a `tf.data` stream of starting points and labels."""
