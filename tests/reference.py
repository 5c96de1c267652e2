"""Writes the manual's reference for commands, scenario keys and Python from the code.

A page holds `<!-- generated: NAME -->` and `<!-- end -->`, and what lies between them is replaced.
NAME is `commands`, `functions`, `classes`, or models of the scenario format.
"""

import inspect
import json
import re
from collections import Counter
from enum import Enum
from itertools import groupby
from typing import Literal, get_args, get_origin

import typer

import qwdr
from qwdr.cli import app
from qwdr_scenarios.format.schema import json_schema

REGION = re.compile(r"(<!-- generated: ([\w ]+) -->\n).*?(<!-- end -->)", re.DOTALL)
# To list a method or property here is to promise it to users.
MEMBERS = {
    "BrokerAddress": ("parse",),
    "Scenario": ("document",),
    "Schedule": ("csv",),
    "Simulation": ("step", "slot", "finished", "summary", "run"),
    "StoredRun": ("scenario", "summary", "messages"),
    "StoredSweep": ("scenario", "sweep", "rows", "summaries"),
    "Summary": ("flow", "targets_met", "rows", "to_frame"),
    "Sweep": ("cell", "rows", "to_frame"),
}
SHARED_BY = 3  # What this many commands or functions take is described at the top of the page.


def refreshed(page):
    def fill(match):
        write = {"commands": commands, "functions": functions, "classes": classes}.get(match[2])
        return f"{match[1]}\n{write() if write else keys(match[2].split())}\n\n{match[3]}"

    return REGION.sub(fill, page)


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def code(values, joint=", "):
    return joint.join(f"`{value}`" for value in values)


def choices(annotation):
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    if inspect.isclass(annotation) and issubclass(annotation, Enum):
        return [each.value for each in annotation]
    return [choice for part in get_args(annotation) for choice in choices(part)]


def is_option(parameter):
    return parameter.opts[0].startswith("--")


def option_row(parameter, annotation):
    # A bar would end the table's cell.
    forms = (parameter.metavar or ("NAME" if choices(annotation) else "")).split("|")
    if is_option(parameter):
        forms = [f"{parameter.opts[0]} {form}".strip() for form in forms]
    meaning = parameter.help or ""
    if allowed := choices(annotation):
        meaning += f" One of {code(allowed)}."
    default = parameter.show_default
    if not isinstance(default, str):
        default = parameter.default
        default = (
            f"{default:g}" if isinstance(default, float) else getattr(default, "value", default)
        )
        default = "" if default is None or default is False else f"`{default}`"
    if parameter.required:
        meaning += " Required." * is_option(parameter)
    elif default:
        meaning += f" Default: {default}."
    return code(forms, " or "), re.sub(r"(?<![`\w])--[a-z-]+", r"`\g<0>`", meaning)


def commonest(pairs):
    """By name, the meaning that it has most often, if that is often enough to share."""
    shared = {}
    for (name, meaning), count in Counter(pairs).most_common():
        if count >= SHARED_BY:
            shared.setdefault(name, meaning)
    return shared


def command_link(name):
    return f"[`{name}`](#qwdr-{name})"


def commands():
    """Each option is described once: among the shared ones, or under its first command."""
    found = typer.main.get_command(app).commands
    types = {each.name: each.callback.__annotations__ for each in app.registered_commands}
    rows = {
        name: {p: option_row(p, types[name][p.name]) for p in command.params if not p.hidden}
        for name, command in found.items()
    }
    shared = commonest((p.opts[0], row) for own in rows.values() for p, row in own.items())
    header = ("Option", "Meaning")
    panels = groupby(app.registered_commands, lambda each: each.rich_help_panel)
    overview = [(panel, ", ".join(command_link(c.name) for c in own)) for panel, own in panels]
    parts = [table(("Purpose", "Commands"), overview)]
    parts += ["## Shared options", table(header, sorted(shared.values()))]
    homes = dict.fromkeys(shared.values(), "[Shared options](#shared-options)")
    for name, command in found.items():
        own, elsewhere = [], {}
        for p, row in rows[name].items():
            if row not in homes:
                homes[row] = f"As in {command_link(name)}"
                own.append(row)
            elif is_option(p):
                elsewhere.setdefault(homes[row], []).append(p.opts[0])
        arguments = [p.metavar for p in rows[name] if not is_option(p)]
        parts.append(f"## qwdr {name}")
        parts += [f"`qwdr {name} {' '.join(arguments)}`"] if arguments else []
        parts.append(command.help)
        parts += [table(header, own)] if own else []
        parts += [f"{home}: {code(options)}." for home, options in elsewhere.items()]
    return "\n\n".join(parts)


def branches(schema):
    inner = schema.get("anyOf") or schema.get("oneOf")
    return [leaf for each in inner for leaf in branches(each)] if inner else [schema]


def values(schema):
    """What a key may hold, in a few words."""
    words = []
    for each in branches(schema):
        kind = each.get("type", "object")
        low, high = each.get("minimum"), each.get("maximum")
        if "enum" in each or "const" in each:
            words += [f"`{value}`" for value in each.get("enum") or [each["const"]]]
        elif kind in ("integer", "number") and low is not None and high is not None and high < 1e4:
            words.append(f"{low:g} to {high:g}" if low < high else f"{low:g}")
        elif kind != "null":
            names = {"string": "text", "array": "list", "object": "mapping"}
            words.append(names.get(kind, kind))
    return ", ".join(dict.fromkeys(words))


def key_row(key, schema, required):
    assert schema.get("description"), f"give the scenario key `{key}` a docstring"
    default = schema.get("default")
    if default in (None, []):
        default = "required" if required else ""
    else:
        default = f"`{default if isinstance(default, str) else json.dumps(default)}`"
    return f"`{key}`", values(schema), default, schema["description"]


def keys(names):
    """One table for these models. Where a key chooses among them, a column says which has what."""
    top = json_schema()
    rows, chooser = {}, None
    for name in names:
        model = top if name == "Scenario" else top["$defs"][name]
        own = dict(model["properties"])
        chooser = next((key for key in own if "const" in own[key]), None)
        kind = own.pop(chooser)["const"] if chooser else None
        for key, schema in own.items():
            rows.setdefault(key_row(key, schema, key in model.get("required", ())), []).append(kind)
    header = ("Key", "Value", "Default", "Meaning")
    if chooser and len(names) > 1:
        return table((f"`{chooser}`", *header), [(code(kinds), *r) for r, kinds in rows.items()])
    return table(header, rows)


def short(annotation):
    text = annotation if isinstance(annotation, str) else inspect.formatannotation(annotation)
    text = re.sub(r"\b(?:[a-z_]+\.)+(?=[A-Z])", "", text)
    return re.sub(r"Optional\[(.*)\]", r"\1 | None", text)


def arguments_of(function):
    taken = inspect.signature(function).parameters.values()
    return [p for p in taken if not p.name.startswith("_")]


def signature(name, function, shared):
    """A type is left out if the default shows it, or if it is among the `shared` ones."""
    words = []
    for p in arguments_of(function):
        if p.kind is p.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        word, kind = "**" * (p.kind is p.VAR_KEYWORD) + p.name, short(p.annotation)
        if typed := kind not in (shared.get(p.name), type(p.default).__name__):
            word += f": {kind}"
        if p.default is not p.empty:
            word += f"{' = ' if typed else '='}{p.default!r}"
        words.append(word)
    words[-1] += f") -> {short(inspect.signature(function).return_annotation)}"
    lines = ["async " * inspect.iscoroutinefunction(function) + f"{name}({words[0]}"]
    for word in words[1:]:
        if len(lines[-1]) + len(word) < 80:
            lines[-1] += f", {word}"
        else:
            lines.append(word)
    return "```py\n" + ",\n    ".join(lines) + "\n```"


def docstring(name, thing):
    assert thing.__doc__, f"give {name} a docstring"
    return inspect.cleandoc(thing.__doc__)


def public(kind):
    return [(name, getattr(qwdr, name)) for name in qwdr.__all__ if kind(getattr(qwdr, name))]


def functions():
    found = public(inspect.isfunction)
    shared = commonest((p.name, short(p.annotation)) for _, f in found for p in arguments_of(f))
    types = "".join(f"{name}: {kind}\n" for name, kind in sorted(shared.items()))
    parts = [f"```py\n{types}```".replace("'", '"')]  # as `ruff format` writes it
    for name, f in found:
        parts += [f"### {name}", signature(f"qwdr.{name}", f, shared), docstring(name, f)]
    return "\n\n".join(parts)


def classes():
    parts = []
    for name, kind in public(inspect.isclass):
        parts += [f"### class {name}", docstring(name, kind)]
        inherited = getattr(kind.__base__, "model_fields", ())
        if fields := [f for f in getattr(kind, "model_fields", ()) if f not in inherited]:
            parts.append(f"Its {'further ' * bool(inherited)}fields are {code(fields)}.")
        members = []
        for member in MEMBERS.get(name, ()):
            thing = getattr(kind, member)
            text = " ".join(docstring(f"{name}.{member}", thing).split())
            if callable(thing):
                taken = inspect.signature(thing).parameters.values()
                bare = [p.replace(annotation=p.empty) for p in taken if p.name != "self"]
                member += str(inspect.Signature(bare))
            members.append((f"`{member}`", text))
        parts += [table(("Member", "Meaning"), members)] if members else []
    return "\n\n".join(parts)
