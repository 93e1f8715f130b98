"""A Griffe extension that keeps the API page's defaults true.

Griffe takes the first of a docstring's ``{"a", "b"}`` for the default. Given ``Literal["a", "b"]``,
it reads the default from the signature.
"""

import re
from typing import Any

import griffe

_CHOICES = re.compile(r"^(\w+ : )\{(.*)\}", re.MULTILINE)


class ChoicesAsLiterals(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring is not None:
            obj.docstring.value = _CHOICES.sub(r"\1typing.Literal[\2]", obj.docstring.value)
