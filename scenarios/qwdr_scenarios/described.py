"""A model whose JSON schema describes each field by the docstring under it."""

import ast
import inspect
import textwrap
from functools import cache
from itertools import pairwise
from typing import Any

from pydantic import BaseModel, ConfigDict, GetJsonSchemaHandler


class Described(BaseModel):
    # `use_attribute_docstrings` would read the source at import, which slows every command.

    model_config = ConfigDict(frozen=True, defer_build=True)

    @classmethod
    def __get_pydantic_json_schema__(cls, core_schema: Any, handler: GetJsonSchemaHandler) -> Any:
        schema = handler(core_schema)
        properties = handler.resolve_ref_schema(schema).get("properties", {})
        for name, field in cls.model_fields.items():
            owner = next(each for each in cls.__mro__ if name in inspect.get_annotations(each))
            if (key := field.alias or name) in properties and (text := _docstring(owner, name)):
                properties[key].setdefault("description", text)
        return schema


def _docstring(owner: type, field: str) -> str | None:
    for first, second in pairwise(_statements(owner)):
        match first, second:
            case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))) if name == field:
                return inspect.cleandoc(text)
    return None


@cache
def _statements(owner: type) -> list[ast.stmt]:
    try:
        (definition,) = ast.parse(textwrap.dedent(inspect.getsource(owner))).body
    except (OSError, TypeError):  # it was made with no source file
        return []
    return definition.body if isinstance(definition, ast.ClassDef) else []
