"""The fields of a Sparkplug B payload that we read, described to the protobuf library without generated code."""

import math
from functools import cache
from typing import Any

from google.protobuf import descriptor_pool, message_factory
from google.protobuf.descriptor_pb2 import FieldDescriptorProto, FileDescriptorProto
from google.protobuf.message import DecodeError

# Names are bytes, so that one badly encoded name does not cost the whole payload. Brackets mark a repeated field.
_FIELDS = {
    "PropertyValue": {"int_value": (3, "uint32"), "long_value": (4, "uint64")},
    "PropertySet": {"keys": (1, "[bytes]"), "values": (2, "[PropertyValue]")},
    "Metric": {
        "name": (1, "bytes"),
        "alias": (2, "uint64"),
        "timestamp": (3, "uint64"),
        "datatype": (4, "uint32"),
        "is_null": (7, "bool"),
        "properties": (9, "PropertySet"),
        "int_value": (10, "uint32"),
        "long_value": (11, "uint64"),
        "float_value": (12, "float"),
        "double_value": (13, "double"),
        "boolean_value": (14, "bool"),
    },
    "Payload": {"timestamp": (1, "uint64"), "metrics": (2, "[Metric]"), "seq": (3, "uint64")},
}
_VALUE_FIELDS = ("double_value", "float_value", "long_value", "int_value", "boolean_value")
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}
_BOOLEAN = 11
_GOOD_QUALITY = 192


@cache
def _payload_class() -> Any:
    file = FileDescriptorProto(name="sparkplug.proto", package="sparkplug", syntax="proto2")
    for name, fields in _FIELDS.items():
        message = file.message_type.add(name=name)
        for field_name, (number, written) in fields.items():
            kind = written.strip("[]")
            label = FieldDescriptorProto.LABEL_OPTIONAL if kind == written else FieldDescriptorProto.LABEL_REPEATED
            field = message.field.add(name=field_name, number=number, label=label)
            if kind in _FIELDS:
                field.type, field.type_name = FieldDescriptorProto.TYPE_MESSAGE, f".sparkplug.{kind}"
            else:
                field.type = FieldDescriptorProto.Type.Value(f"TYPE_{kind.upper()}")
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("sparkplug.Payload"))


def parse_payload(payload: bytes) -> Any:
    try:
        return _payload_class().FromString(payload)
    except DecodeError:
        raise ValueError("it is not a Sparkplug B payload") from None


def metric_value(metric: Any, datatype: int) -> float:
    """A metric as a number, or NaN if it is null or its Quality property is not good."""
    properties = dict(zip(metric.properties.keys, metric.properties.values, strict=False))
    quality = properties.get(b"Quality")
    if metric.is_null or (quality is not None and (quality.int_value or quality.long_value) != _GOOD_QUALITY):
        return math.nan
    field = next((field for field in _VALUE_FIELDS if metric.HasField(field)), None)
    if field is None:
        raise ValueError("it is not a number")
    value = getattr(metric, field)
    if isinstance(value, int) and (bits := _SIGNED_BITS.get(datatype)):
        # Signed integers travel in unsigned fields, as two's complement of either their own width or the field's.
        value = (value + (1 << bits - 1)) % (1 << bits) - (1 << bits - 1)
    return float(value)


def rebirth_request(now: int) -> bytes:
    payload = _payload_class()(timestamp=now)
    payload.metrics.add(name=b"Node Control/Rebirth", timestamp=now, datatype=_BOOLEAN, boolean_value=True)
    return bytes(payload.SerializeToString())
