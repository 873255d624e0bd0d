"""`fracable example` and `fracable schema`, which help to write a document."""

import json
import textwrap
from typing import Annotated

import typer

from service.cli.solving.terminal import Exit, say


def example(
    name: Annotated[
        str | None, typer.Argument(help="One of the names that --list prints.", show_default="the first")
    ] = None,
    as_yaml: Annotated[bool, typer.Option("--yaml", help="Print YAML instead of JSON.")] = False,
    listing: Annotated[bool, typer.Option("--list", help="Print the examples' names instead.")] = False,
) -> None:
    """Print an example to start from: fracable example > problem.json"""
    from service.examples import ABOUT, example_text, load_examples

    name = next(iter(ABOUT)) if name is None else name.removesuffix(".json")
    if listing:
        width = max(map(len, ABOUT))
        for each in load_examples():
            typer.echo(f"{each.name:{width}}  {each.label}")
    elif name not in ABOUT:
        say(f"there is no example {name!r}; they are {', '.join(ABOUT)}")
        raise typer.Exit(Exit.BAD_INPUT)
    elif as_yaml:
        about = textwrap.fill(ABOUT[name], 80, initial_indent="# ", subsequent_indent="# ")
        typer.echo(f"{about}\n{_as_yaml(json.loads(example_text(name)))}".encode(), nl=False)
    else:
        typer.echo(example_text(name).encode(), nl=False)


def _as_yaml(document: object) -> str:
    import yaml

    class Dumper(yaml.SafeDumper):
        """Writes text of several lines, such as SWC, as a block."""

    def text(dumper: Dumper, value: str) -> yaml.Node:
        return dumper.represent_scalar("tag:yaml.org,2002:str", value, style="|" if "\n" in value else None)

    Dumper.add_representer(str, text)
    return yaml.dump(document, Dumper=Dumper, sort_keys=False, default_flow_style=None, allow_unicode=True)


def schema() -> None:
    """Print the JSON Schema of the documents, for an editor: fracable schema > schema.json"""
    from service.schema import document_schema

    typer.echo(json.dumps(document_schema(), indent=2))
