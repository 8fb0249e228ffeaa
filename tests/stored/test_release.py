"""A program written against a release keeps working.

``release_0_1.json`` is what that release offered. To freeze a release, run this file with it installed, and
give it the dotted names that its manual mentions beside the public ones.
"""

import dataclasses
import functools
import inspect
import json
import pkgutil
import subprocess
import sys
from pathlib import Path

import pytest
from typer.main import get_group

import servolab
from servolab.cli.main import build_app

HERE = Path(__file__).parent
FROZEN = HERE / "release_0_1.json"
COMMANDS = [
    "inspect ../../../examples/steps.csv",
    "identify ../../../examples/steps.csv",
    "check motor.toml pid.toml",
    "design motor.toml --loop speed --type pi --settling 0.5 --dt 0.005",
    "design plant.toml --type pi --poles=-7,-5,-3 --alpha 100",
    "poles plant.toml pid.toml",
    "replay run.csv",
    "replay run.csv --plant motor.toml",
    "export pid.toml",
]


def signature(thing):
    """Each parameter's name, whether it may be given by position, and whether it may be left out."""
    try:
        parameters = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return []
    named = (p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD))
    return [[p.name, p.kind is not p.KEYWORD_ONLY, p.default is not p.empty] for p in named]


def attributes(thing):
    fields = [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
    return sorted({name for name in (*dir(thing), *fields) if inspect.isclass(thing) and name[0] != "_"})


def options():
    commands = get_group(build_app()).commands
    return {
        name: sorted(o for p in command.params for o in p.opts if o[0] == "-")
        for name, command in commands.items()
    }


def key_paths(data, prefix=""):
    for key, value in data.items() if isinstance(data, dict) else ():
        yield prefix + key
        if key != "worst_plants":
            yield from key_paths(value, f"{prefix}{key}.")


@functools.cache
def frozen():
    return json.loads(FROZEN.read_text("utf-8"))


def test_every_released_name_takes_its_arguments_and_has_its_attributes():
    for name, (parameters, had) in frozen()["python"].items():
        thing = pkgutil.resolve_name(f"servolab.{name}")
        now = signature(thing)
        in_order = [parameter for parameter, positional, _ in parameters if positional]
        assert [parameter for parameter, positional, _ in now if positional][: len(in_order)] == in_order, (
            name
        )
        assert {parameter for parameter, *_ in parameters} <= {parameter for parameter, *_ in now}, name
        required = [
            {parameter for parameter, _, optional in each if not optional} for each in (now, parameters)
        ]
        assert required[0] <= required[1], name
        assert set(had) <= set(attributes(thing)), name


def test_every_released_option_is_there():
    now = options()
    assert {name: set(had) - set(now[name]) for name, had in frozen()["options"].items()} == {
        name: set() for name in frozen()["options"]
    }


@pytest.mark.parametrize("command", COMMANDS)
def test_every_released_json_key_is_there(servolab, monkeypatch, command):
    monkeypatch.chdir(HERE / "format_1")
    assert set(frozen()["json"][command]) - set(key_paths(servolab(*command.split(), "--json").json)) == set()


def freeze(documented):
    public = [*set(servolab.__all__) - {"routh"}, *(f"routh.{name}" for name in servolab.routh.__all__)]
    names = {name: pkgutil.resolve_name(f"servolab.{name}") for name in sorted([*public, *documented])}

    def keys(command):
        arguments = [sys.executable, "-m", "servolab", *command.split(), "--json"]
        return sorted(
            key_paths(
                json.loads(
                    subprocess.run(arguments, cwd=HERE / "format_1", capture_output=True, check=False).stdout
                )
            )
        )

    parts = {
        "python": {name: [signature(thing), attributes(thing)] for name, thing in names.items()},
        "options": options(),
        "json": {command: keys(command) for command in COMMANDS},
    }
    rows = (
        ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        for part in parts.values()
    )
    FROZEN.write_text(
        "{" + ",\n".join(f'"{name}": {{\n{text}\n}}' for name, text in zip(parts, rows, strict=True)) + "}\n"
    )


if __name__ == "__main__":
    freeze(documented=sys.argv[1:])
