"""A compiled JSON scanner, which writes the wanted fields straight into arrays.

It reads only ordinary, valid messages. It *declines* the rest, which the general JSON parser then
reads one by one, so that parser alone decides what is rejected and why.
"""
