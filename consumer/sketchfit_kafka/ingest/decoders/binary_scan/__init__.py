"""Reading a batch of binary messages with numpy, a field at a time in all of them at once.

A scan notes where each value lies, and only the values asked for are then built. It declines any
message that is damaged or unusual, so the encoding's own library, reading that message alone,
remains the one judge of what is rejected and why.
"""
