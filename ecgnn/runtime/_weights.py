"""The weights of an ONNX file, taken out without the onnx package, which the base install lacks."""

from collections.abc import Iterator

_GRAPH, _INITIALIZER = 7, 5  # field numbers in onnx.proto: of a model, and of its graph
_NUMBER, _BYTES = 0, 2  # the two wire types of protocol buffers that those messages use


def _read_number(content: bytes, at: int) -> tuple[int, int]:
    """A number is stored seven bits to a byte, lowest first. Returns it and where it ends."""
    number = shift = 0
    while content[at] > 127:
        number, shift, at = number | (content[at] - 128) << shift, shift + 7, at + 1
    return number | content[at] << shift, at + 1


def _number(value: int) -> bytes:
    return bytes([value]) if value < 128 else bytes([value % 128 + 128]) + _number(value // 128)


def _field(number: int, content: bytes) -> bytes:
    return _number(number << 3 | _BYTES) + _number(len(content)) + content


def _fields(message: bytes, wanted: int) -> Iterator[bytes]:
    at = 0
    while at < len(message):
        key, at = _read_number(message, at)
        length, at = _read_number(message, at)
        if key % 8 != _NUMBER:
            at += length
            if key >> 3 == wanted:
                yield message[at - length : at]


def weights_of(model: bytes) -> bytes:
    """A model that has nothing but the weights of this one."""
    weights = (x for graph in _fields(model, _GRAPH) for x in _fields(graph, _INITIALIZER))
    return _field(_GRAPH, b"".join(_field(_INITIALIZER, weight) for weight in weights))
