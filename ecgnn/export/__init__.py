"""Making ONNX files: a network's graph, its quantised and bundled forms, and the intervals model.

No rule stands here. `intervals` calls `ecgnn.core.run` with the arrays of `traced`, and ndonnx
writes down what it does. `twins` has the few forms that ONNX does in its own way.
"""
