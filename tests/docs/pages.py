"""Reads the examples of a Markdown page and runs them as a reader would, from top to bottom.

sh and python blocks are run, and a json request is posted. A comment before a block changes that:

    <!-- file: NAME -->        the block is saved under that name
    <!-- printed -->           the block before it must have printed these words
    <!-- tested by: TEST -->   that test, named as PATH::NAME, runs these very commands
    <!-- not run: REASON -->   no test runs it
"""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import textwrap
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

import httpx

from fracable.studies import kind_of

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]

DOCUMENTED_URL = re.compile(r"(http://)?(127\.0\.0\.1|localhost):8000")

FENCE = re.compile(
    r"^(?:[ ]*<!--\s*(?P<directive>file|tested by|not run|printed\b):?\s*(?P<argument>[^\n]*?)\s*-->\s*?\n)?"
    r"[ ]*```(?P<language>\w*)[^\n]*\n(?P<code>.*?)^[ ]*```[ ]*$",
    re.MULTILINE | re.DOTALL,
)

# Each interpreter reads the names of files to run from one pipe, and answers each with a line on another.
SHELL_LOOP = """
set -eo pipefail
while IFS= read -r _block <&"$1"; do source "$_block"; echo >&"$2"; done
"""
PYTHON_LOOP = """
import os, sys
namespace = {"__name__": "__main__"}
for block in open(int(sys.argv[1])):
    with open(block.strip()) as file:
        exec(compile(file.read(), block.strip(), "exec"), namespace)
    os.write(int(sys.argv[2]), b"\\n")
"""
INTERPRETERS = {
    "sh": ["bash", "-c", SHELL_LOOP, "bash"],
    "python": [sys.executable, "-u", "-c", PYTHON_LOOP],
}
SHOWN_ONLY = {"text", "math", "mermaid"}

# curl exits with 0 on a refusal, so an example that the service rejects would otherwise pass.
CURLRC = "fail-with-body\n"


class ExampleError(AssertionError):
    pass


@dataclass(frozen=True, kw_only=True)
class Block:
    line: int
    language: str
    code: str
    file: str | None
    tested_by: str | None
    not_run: str | None
    printed: bool


def read_blocks(markdown):
    return [
        Block(
            line=markdown.count("\n", 0, match.start("code")),
            language=match["language"],
            code=textwrap.dedent(match["code"]),
            file=match["argument"] if match["directive"] == "file" else None,
            tested_by=match["argument"] if match["directive"] == "tested by" else None,
            not_run=match["argument"] if match["directive"] == "not run" else None,
            printed=match["directive"] == "printed",
        )
        for match in FENCE.finditer(markdown)
    ]


class Interpreter:
    """A shell or a Python that keeps its variables from one block to the next."""

    def __init__(self, language, *, folder, home):
        self.home = home
        self.output, self.errors = home / f"{language}.out", home / f"{language}.err"
        their_input, our_output = os.pipe()
        our_input, their_output = os.pipe()
        environment = {name: value for name, value in os.environ.items() if not name.startswith("FRACABLE_")}
        environment |= {
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "CURL_HOME": str(home),
            "MPLBACKEND": "Agg",
        }
        with self.output.open("ab") as output, self.errors.open("ab") as errors:
            self.process = subprocess.Popen(
                [*INTERPRETERS[language], str(their_input), str(their_output)],
                cwd=folder,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=errors,
                pass_fds=(their_input, their_output),
                start_new_session=True,
            )
        os.close(their_input)
        os.close(their_output)
        self.requests = os.fdopen(our_output, "w", buffering=1)
        self.answers = os.fdopen(our_input)

    def run(self, code):
        script = self.home / "block"
        script.write_text(code)
        self.output.write_bytes(b"")
        self.errors.write_bytes(b"")
        print(script, file=self.requests)
        if not self.answers.readline():
            raise ExampleError(
                "".join(log.read_text(errors="replace")[-2000:] for log in (self.output, self.errors))
            )
        return self.output.read_text(errors="replace")

    def close(self):
        self.requests.close()
        self.answers.close()
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()


def check_json(code, *, url):
    """Solves a request of any kind. Any other JSON, or a fragment of it, need only parse."""
    try:
        document = json.loads(f"{{{code}}}" if re.match(r'\s*"[^"]*"\s*:', code) else code)
    except ValueError as error:
        raise ExampleError(f"not JSON: {error}") from None
    keys = set(document) if isinstance(document, dict) else set()
    if "problem" in keys or {"equation", "domain"} <= keys:
        route = f"{url}/{kind_of(document)}"
        reply = httpx.post(route, json=document, headers={"Prefer": "wait=60"}, timeout=70)
        if reply.json().get("status") != "succeeded":
            raise ExampleError(reply.text)


class Reader(ExitStack):
    """Works in `scratch`/work. Leaving it ends the interpreters that it started."""

    def __init__(self, scratch, url):
        super().__init__()
        self.scratch, self.folder, self.url = scratch, scratch / "work", url
        self.interpreters, self.printed = {}, ""
        shutil.copytree(ROOT / "examples", self.folder / "examples")
        (scratch / ".curlrc").write_text(CURLRC)

    def follow(self, block):
        code = DOCUMENTED_URL.sub(self.url, block.code)
        if block.file:
            (self.folder / block.file).parent.mkdir(parents=True, exist_ok=True)
            (self.folder / block.file).write_text(code)
        elif block.printed:
            if code.split() != self.printed.split():
                raise ExampleError(f"but it printed\n{self.printed}")
        elif block.language == "json":
            check_json(code, url=self.url)
        elif block.language in INTERPRETERS:
            self.printed = self.interpreter(block.language).run(code)
        elif block.language not in SHOWN_ONLY:
            raise ExampleError("nothing runs this block: make it sh, python, json or text, or mark it")

    def interpreter(self, language):
        if language not in self.interpreters:
            self.interpreters[language] = Interpreter(language, folder=self.folder, home=self.scratch)
            self.callback(self.interpreters[language].close)
        return self.interpreters[language]


def run_page(markdown, *, name, scratch, url):
    """Returns the folder of the files that the examples made. Raises `ExampleError` if one fails."""
    with Reader(scratch, url) as reader:
        for block in read_blocks(markdown):
            try:
                if not (block.tested_by or block.not_run):
                    reader.follow(block)
            except ExampleError as error:
                raise ExampleError(f"{name}:{block.line}\n{block.code}\n{error}") from None
    return reader.folder
