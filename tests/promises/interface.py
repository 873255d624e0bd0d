"""Lists what a program can rely on, one fact a line: routes, fields, flags, settings and Python names.

At a release, `python -m tests.promises.interface > tests/promises/VERSION.txt` freezes that list.
"""

import dataclasses
import importlib
import inspect
import json

import typer.main
from pydantic import BaseModel

from service.app import create_app
from service.cli import app
from worker.settings import Settings

REQUIRED = " is required"


class SchemaWalk:
    """Lists fields by their place in a body, so that a model may be renamed.

    With `once`, a model that stands in several places is listed in the first, which keeps the list short.
    """

    def __init__(self, specification, *, once):
        self.models, self.once, self.listed = specification["components"]["schemas"], once, set()

    def facts(self, place, schema, *, sent):
        if "$ref" in schema:
            name = schema["$ref"].rpartition("/")[2]
            if not (self.once and name in self.listed):
                self.listed.add(name)
                yield from self.facts(place, self.models[name], sent=sent)
        for choice in (*schema.get("anyOf", ()), *schema.get("oneOf", ())):
            yield from self.facts(place, choice, sent=sent)
        yield from _value_facts(place, schema, sent=sent)
        for key, field in schema.get("properties", {}).items():
            yield f"{place}.{key} exists"
            if sent and key in schema.get("required", ()):
                yield f"{place}.{key} is required"
            yield from self.facts(f"{place}.{key}", field, sent=sent)
        for part, step in (("items", "[]"), ("additionalProperties", ".*")):
            if isinstance(schema.get(part), dict):
                yield from self.facts(place + step, schema[part], sent=sent)


def _value_facts(place, schema, *, sent):
    if values := schema.get("enum") or ([schema["const"]] if "const" in schema else []):
        yield from (f"{place} may be {json.dumps(value)}" for value in values if sent)
    elif "type" in schema and (sent or schema["type"] != "null"):
        yield f"{place} may be {schema['type']}"
    if sent and isinstance(schema.get("default"), bool | int | float | str):
        yield f"{place} defaults to {json.dumps(schema['default'])}"


def http_facts(*, once):
    specification = create_app().openapi()
    walk = SchemaWalk(specification, once=once)
    for path, methods in specification["paths"].items():
        for method, operation in methods.items():
            route = f"{method.upper()} {path}"
            yield f"{route} is called {operation['operationId']}"
            for parameter in operation.get("parameters", ()):
                place = f"{route} {parameter['in']} {parameter['name']}"
                yield from walk.facts(place, parameter["schema"], sent=True)
            if body := operation.get("requestBody", {}).get("content", {}).get("application/json"):
                yield from walk.facts(f"{route} body", body["schema"], sent=True)
            for status, response in operation["responses"].items():
                if status < "400":
                    yield f"{route} answers {status}"
                for media_type, content in response.get("content", {}).items():
                    if "json" in media_type:
                        yield from walk.facts(f"{route} {status}", content.get("schema", {}), sent=False)


def command_facts():
    root = typer.main.get_command(app)
    commands = {"fracable": root} | {f"fracable {name}": command for name, command in root.commands.items()}
    for name, command in commands.items():
        for parameter in command.params:
            if parameter.param_type_name == "argument":
                yield f"{name} takes an argument"
                continue
            yield from (f"{name} takes {flag}" for flag in parameter.opts)
            if parameter.envvar:
                yield f"{name} reads {parameter.envvar}"


def setting_facts():
    for name, field in Settings.model_fields.items():
        yield f"FRACABLE_{name.upper()} is a setting"
        if not field.default_factory:
            yield f"FRACABLE_{name.upper()} defaults to {field.default}"


def python_facts():
    for package in ("solver", "fracable"):
        module = importlib.import_module(package)
        for name in module.__all__:
            yield from _object_facts(f"{package}.{name}", getattr(module, name))


def _object_facts(name, value):
    yield f"{name} exists"
    if inspect.isfunction(value):
        for position, parameter in enumerate(inspect.signature(value).parameters.values()):
            where = "by keyword" if parameter.kind == parameter.KEYWORD_ONLY else f"at position {position}"
            yield f"{name} takes {parameter.name} {where}"
    elif inspect.isclass(value):
        ours = [base for base in value.__mro__ if base.__module__.startswith(("solver", "fracable"))]
        yield from (
            f"{name} is a {base.__name__}" for base in value.__mro__[1:-1] if issubclass(base, Exception)
        )
        fields = (
            [field.name for field in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
        )
        fields += value.model_fields if issubclass(value, BaseModel) else getattr(value, "_fields", ())
        yield from (f"{name}.{field} exists" for field in fields)
        for member in sorted({member for base in ours for member in vars(base)} - {"model_config"}):
            if not member.startswith("_"):
                yield from _object_facts(f"{name}.{member}", inspect.getattr_static(value, member))


def facts(*, once=False):
    return list(dict.fromkeys([*http_facts(once=once), *command_facts(), *setting_facts(), *python_facts()]))


def required_keys(every_fact, promised):
    """Pick the facts that a key is required, of the objects whose fields were promised."""
    objects = {fact.rpartition(".")[0] for fact in promised if fact.endswith(" exists")}
    return {fact for fact in every_fact if fact.endswith(REQUIRED) and fact.rpartition(".")[0] in objects}


if __name__ == "__main__":
    listed = facts(once=True)
    # Where a place takes one of several models, some of those may have been listed elsewhere.
    print(*listed, *sorted(required_keys(facts(), listed) - set(listed)), sep="\n")
