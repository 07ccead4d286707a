"""Adds to the API reference the keys of each typed input, and the attributes of each result.

Most of them are inherited from private classes, so they are read from the class as it runs.
"""

import dataclasses

import griffe
from pydantic import BaseModel

import margincast
from margincast import products

# Most fields of a network are private, so its docstring names the public ones.
NOT_LISTED = {"DimNetwork"}


class Keys(griffe.Extension):
    def on_package(self, *, pkg, **_):
        for module, documented in ((margincast, pkg), (products, pkg["products"])):
            documented.docstring = None  # or it would open each section of the page
            for name in set(module.__all__) - NOT_LISTED:
                for paragraph in paragraphs(getattr(module, name)):
                    documented[name].docstring.value += f"\n\n{paragraph}"


def paragraphs(kind):
    lists = {}
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        fields = kind.model_fields.items()
        lists["Required keys"] = [key for key, field in fields if field.is_required()]
        lists["Optional keys"] = [key for key, field in fields if not field.is_required()]
    elif dataclasses.is_dataclass(kind) and kind.__module__.startswith("margincast.api"):
        # `record` is a private type, whose content `to_dict` gives.
        fields = [field.name for field in dataclasses.fields(kind) if field.name != "record"]
        properties = [name for name in dir(kind) if isinstance(getattr(kind, name), property)]
        lists["Attributes"] = [name for name in fields + properties if not name.startswith("_")]
    return [
        f"**{title}:** {', '.join(f'`{name}`' for name in names)}."
        for title, names in lists.items()
        if names
    ]
