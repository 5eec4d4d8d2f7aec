"""A decoder turns the bytes of JSON, Avro, Protobuf or Arrow messages into a `MessageTable`."""
