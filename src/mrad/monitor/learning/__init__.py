"""From a stream's past to the model that the kernels use."""
