"""The Keras models and the optimisers that fit them to labels."""
