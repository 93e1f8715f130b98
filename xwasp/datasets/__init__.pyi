from ._example import example as example
