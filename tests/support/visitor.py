"""Someone who uses the page in a browser, and notes whatever goes wrong there."""

import json
import re
from collections.abc import Collection
from typing import Any

from playwright.sync_api import ConsoleMessage, Locator, Page, Request, expect

from tests.support.services import eventually


class Visitor:
    def __init__(self, page: Page, url: str, refusals: Collection[int] = ()) -> None:
        self.page = page
        self.root = url.partition("#")[0]
        self.complaints: list[str] = []
        self.expected_refusals = refusals
        page.on("console", self._note_message)
        page.on("pageerror", lambda error: self.complaints.append(f"{error}\n{error.stack}"))
        page.on("request", self._note_request)
        page.goto(url)
        expect(self.field("equation.alpha")).to_be_attached()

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

    def type_json(self, request: Any) -> None:
        self.page.get_by_role("radio", name="JSON").check()
        self.page.locator("#json").fill(request if isinstance(request, str) else json.dumps(request))

    def request(self) -> Any:
        self.page.get_by_role("radio", name="JSON").check()
        return json.loads(self.page.locator("#json").input_value())

    def submit(self) -> str:
        with self.page.expect_response(lambda response: response.request.method == "POST") as answer:
            self.click("Solve")
        assert answer.value.status == 202, answer.value.text()
        job_id = str(answer.value.json()["id"])
        expect(self.page.locator(f'#recent [aria-current][href$="{job_id}"]')).to_be_attached()
        return job_id

    def solve(self) -> str:
        job_id = self.submit()
        self.await_result()
        return job_id

    def await_result(self) -> None:
        expect(self.page.locator("#job")).to_be_visible()
        expect(self.page.locator("#job")).not_to_have_attribute("aria-busy", "true")
        assert self.page.locator("#job-error").inner_text() == ""
        assert self.page.locator("#job-status").inner_text() == "succeeded"

    def chart(self, title: str) -> Locator:
        return self.page.get_by_role("img", name=title, exact=True)

    def plotted(self, title: str) -> list[dict[str, Any]]:
        """The data of a chart that has been drawn."""
        expect(self.chart(title).locator(".js-line, .heatmaplayer image").first).to_be_attached()
        return list(self.chart(title).evaluate("plot => plot.data.map(({x, y, z}) => ({x, y, z}))"))

    def figures(self) -> dict[str, str]:
        names, values = (self.page.locator(f".figures {part}").all_inner_texts() for part in ("dt", "dd"))
        return dict(zip(names, values, strict=True))

    def copied(self, button: str) -> str:
        self.page.evaluate("navigator.clipboard.writeText('')")
        self.click(button)
        return str(eventually(lambda: self.page.evaluate("navigator.clipboard.readText()")))

    def download(self, link: str) -> bytes:
        with self.page.expect_download() as download:
            self.page.get_by_role("link", name=link, exact=True).click()
        return download.value.path().read_bytes()
