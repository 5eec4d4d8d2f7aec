"""A vectorised scanner of Avro and Protobuf: numpy reads one field of every message at once.

A scan records where each value lies, and only the values that are asked for are built. It
*declines* any damaged or unusual message, which the encoding's own library then reads, so that
library alone decides what is rejected and why.
"""
