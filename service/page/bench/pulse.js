// Asking what was injected, for a file that holds only the response.

import { element } from "../dom.js";
import { numberOrExpression } from "../editor/controls.js";
import { rounded } from "../format.js";

const PULSE = /^(?:rest \+ )?(-?[\d.e-]+)\*pulse\(t, ([\d.e-]+), ([\d.e-]+)\)$/;

/**
 * `onChange(expression)` gets "" until all three numbers are there. `show(expression)` fills the fields
 * from one.
 */
export function pulseFields(isClamp, onChange) {
  const [unit, size] = isClamp ? ["mV", 1] : ["pA", 1e-3];
  const oninput = () => {
    const [height, on, off] = inputs.map(({ value }) => numberOrExpression(value));
    const isWhole = [height, on, off].every((value) => typeof value === "number");
    onChange(
      isWhole ? `${isClamp ? "rest + " : ""}${rounded(height * size, 12)}*pulse(t, ${on}, ${off})` : "",
    );
  };
  const labels = [`Pulse (${unit})`, "On at (ms)", "Off at (ms)"];
  const inputs = labels.map(() => element("input", { autocomplete: "off", oninput }));
  const node = element(
    "div",
    { class: "pulse" },
    element("p", {}, "The file holds no stimulus. Give the pulse here, or any other shape under Stimulus."),
    labels.map((label, index) =>
      element("label", { class: "field" }, element("span", {}, label), inputs[index]),
    ),
  );

  function show(expression) {
    node.classList.toggle("wanted", !expression);
    if (node.contains(document.activeElement) || !expression) return;
    const [, height, ...times] = String(expression).match(PULSE) ?? [];
    const values = height ? [rounded(height / size, 12), ...times] : [];
    inputs.forEach((input, index) => (input.value = values[index] ?? ""));
  }

  return { node, show, focus: () => inputs[0].focus() };
}
