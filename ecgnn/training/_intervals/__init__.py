"""The intervals model: the network, the rules and the beat classifier as one ONNX graph.

No rule stands here. `build` calls those of `ecgnn.measure` with the arrays of `traced`, and ndonnx
writes down what they do. `twins` has the few primitives that ONNX does in its own way.
"""
