"""Someone who uses the page in a browser, and notes whatever goes wrong there."""

import base64
import json
import re
from collections.abc import Collection, Mapping
from typing import Any

from playwright.sync_api import ConsoleMessage, Download, Locator, Page, Request, Response, expect

from verification.services import eventually

_AS_DATA_TRANSFER = """files => {
    const transfer = new DataTransfer();
    for (const [name, text] of files)
        transfer.items.add(new File([Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0))], name));
    return transfer;
}"""


class Visitor:
    def __init__(self, page: Page, url: str, refusals: Collection[int] = ()) -> None:
        self.page = page
        self.root = url.partition("#")[0]
        self.complaints: list[str] = []
        self.expected_refusals = refusals
        self._listeners = {
            "console": self._note_message,
            "pageerror": lambda error: self.complaints.append(f"{error}\n{error.stack}"),
            "request": self._note_request,
        }
        for event, listener in self._listeners.items():
            page.on(event, listener)
        page.bring_to_front()
        page.goto(url)
        expect(self.field("equation.alpha")).to_be_attached()

    def leave(self) -> None:
        """Stop listening, and leave the tab as a new one would be."""
        for event, listener in self._listeners.items():
            self.page.remove_listener(event, listener)
        self.page.goto(f"{self.root}healthz")
        self.page.evaluate("sessionStorage.clear()")

    def _note_message(self, message: ConsoleMessage) -> None:
        # The browser itself logs every 4xx answer.
        refusal = re.match(r"Failed to load resource: .* status of (\d+)", message.text)
        if message.type == "error" and not (refusal and int(refusal[1]) in self.expected_refusals):
            self.complaints.append(f"{message.text} ({message.location['url']})")

    def _note_request(self, request: Request) -> None:
        if not request.url.startswith((self.root, "data:", "blob:")):
            self.complaints.append(f"asked for {request.url}")

    def field(self, name: str) -> Locator:
        return self.page.locator(f'#fields [name="{name}"]')

    def click(self, name: str) -> None:
        self.page.get_by_role("button", name=name, exact=True).click()

    def open_section(self, title: str) -> None:
        self.page.locator("summary", has_text=title).click()

    def choose(self, example: str) -> None:
        self.page.get_by_label("Example").select_option(example)

    def drop(self, files: Mapping[str, str | bytes], answer: str | None = None) -> None:
        """Drop files on the page, and wait until it shows them. `answer` is for a question about edits."""
        encoded = {
            name: base64.b64encode(content.encode() if isinstance(content, str) else content).decode()
            for name, content in files.items()
        }
        transfer = self.page.evaluate_handle(_AS_DATA_TRANSFER, list(encoded.items()))
        self.page.dispatch_event("body", "drop", {"dataTransfer": transfer})
        if answer:
            self.click(answer)
        self.await_bench()

    def characterize(self, files: Mapping[str, str | bytes], outcome: str = "succeeded") -> None:
        """Drop recordings, and wait for their result."""
        with self.page.expect_response("**/characterize") as answer:
            self.drop(files)
        self._await_listing(answer.value)
        self.await_result(outcome)

    def await_bench(self) -> None:
        expect(self.page.locator("#bench[aria-busy], #bench [aria-busy]")).to_have_count(0)

    def type_json(self, request: Any) -> None:
        self.page.get_by_role("radio", name="JSON").check()
        self.page.locator("#json").fill(request if isinstance(request, str) else json.dumps(request))

    def request(self) -> Any:
        """The request in the editor. The view stays as it is."""
        was_form = self.page.locator("#json").is_hidden()
        self.page.get_by_role("radio", name="JSON").check()
        text = self.page.locator("#json").input_value()
        if was_form:
            self.page.get_by_role("radio", name="Form").check()
        return json.loads(text)

    def submit(self) -> str:
        with self.page.expect_response(lambda response: response.request.method == "POST") as answer:
            self.page.locator("#solve").click()
        return self._await_listing(answer.value)

    def _await_listing(self, answer: Response) -> str:
        assert answer.status == 202, answer.text()
        job_id = str(answer.json()["id"])
        expect(self.page.locator(f'#recent [aria-current][href$="{job_id}"]')).to_be_attached()
        return job_id

    def solve(self) -> str:
        job_id = self.submit()
        self.await_result()
        return job_id

    def await_result(self, outcome: str = "succeeded") -> None:
        expect(self.page.locator("#job")).to_be_visible()
        expect(self.page.locator("#job")).not_to_have_attribute("aria-busy", "true")
        assert self.page.locator("#job-error").inner_text() == ""
        assert self.page.locator("#job-status").inner_text() == outcome

    def chart(self, title: str) -> Locator:
        return self.page.get_by_role("img", name=title, exact=True)

    def plotted(self, title: str) -> list[dict[str, Any]]:
        """The data of a chart that has been drawn."""
        expect(self.chart(title).locator(".js-line, .heatmaplayer image").first).to_be_attached()
        pick = "plot => plot.data.map(({x, y, z, name, yaxis, opacity}) => ({x, y, z, name, yaxis, opacity}))"
        return list(self.chart(title).evaluate(pick))

    def fault_of(self, name: str) -> Locator:
        """The message at a field that is marked as wrong."""
        expect(self.field(name)).to_have_attribute("aria-invalid", "true")
        return self.page.locator(f"#{self.field(name).get_attribute('aria-describedby')}")

    def figures(self) -> dict[str, str]:
        names, values = (self.page.locator(f".figures {part}").all_inner_texts() for part in ("dt", "dd"))
        return dict(zip(names, values, strict=True))

    def copied(self, button: str) -> str:
        self.page.evaluate("navigator.clipboard.writeText('')")
        self.click(button)
        return str(eventually(lambda: self.page.evaluate("navigator.clipboard.readText()")))

    def save(self, link: str) -> Download:
        with self.page.expect_download() as download:
            self.page.get_by_role("link", name=link, exact=True).click()
        return download.value

    def download(self, link: str) -> bytes:
        return self.save(link).path().read_bytes()
