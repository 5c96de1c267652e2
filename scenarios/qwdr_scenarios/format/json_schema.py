"""The scenario format as a JSON Schema, for editors."""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue

from qwdr_scenarios.format.schema import Scenario

_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}


class _Generator(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False  # it would only repeat the key

    def generate_inner(self, schema: Any) -> JsonSchemaValue:
        # A bound that follows a validator comes out under pydantic's name for it.
        found = super().generate_inner(schema)
        return {_BOUNDS.get(word, word): value for word, value in found.items()}


def json_schema() -> dict[str, Any]:
    generated = Scenario.model_json_schema(schema_generator=_Generator)
    return {"$schema": _Generator.schema_dialect, **generated, "title": "qwdr scenario"}
