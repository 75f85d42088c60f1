// Help while a form is filled in: a preview of its effect, known attributes, and choosing rows.
// Every form also works without it.

import { on } from "./controls.js";

const SUGGESTIONS = 8;

// Of the requests that one element causes, only the latest is answered.
const pending = new WeakMap();

function latest(owner, pauseMs, work) {
  pending.get(owner)?.abort();
  const control = new AbortController();
  pending.set(owner, control);
  setTimeout(() => control.signal.aborted || work(control.signal), pauseMs);
}

async function preview(form, signal) {
  const target = document.getElementById("preview");
  try {
    const response = await fetch(form.dataset.preview, { method: "POST", body: new FormData(form), signal });
    if (!response.ok || response.redirected) throw new Error(response.statusText);
    target.innerHTML = await response.text();
  } catch {
    // An old preview must not pass for that of the new text.
    if (!signal.aborted) target.innerHTML = '<p class="notice warn">There is no preview just now. Reload the page if this lasts.</p>';
  }
}

on("input", "form[data-preview]", (form, event) => {
  if (event.target.name !== "reason") latest(form, 200, (signal) => preview(form, signal));
});

// The attribute that the caret stands in, up to the caret.
function typedIn(area) {
  const before = area.value.slice(0, area.selectionStart);
  const term = area.dataset.complete === "policy" ? /(?:[^\s(),&|<=>]+\s*[<=>]+\s*)?[^\s(),&|]*$/ : /[^,\n]*$/;
  return before.slice(-200).match(term)[0].trimStart();
}

function insert(area, attribute) {
  const end = area.selectionStart;
  const start = end - typedIn(area).length;
  const space = area.value[start - 1] === "," ? " " : "";
  area.setRangeText(space + attribute + (area.dataset.complete === "policy" ? " " : ", "), start, end, "end");
  area.focus();
  area.dispatchEvent(new Event("input", { bubbles: true }));
}

async function suggest(area, signal) {
  const url = `${area.form.dataset.known}?${new URLSearchParams({ q: typedIn(area) })}`;
  const known = await fetch(url, { signal }).then((response) => response.json()).catch(() => null);
  if (!known) return;
  const held = [typedIn(area), ...area.value.split(/[,\n]/).map((item) => item.trim())];
  const buttons = known.attributes.filter((item) => !held.includes(item)).slice(0, SUGGESTIONS).map((item) => {
    const button = Object.assign(document.createElement("button"), { type: "button", className: "chip mono", textContent: item });
    button.addEventListener("click", () => insert(area, item));
    return button;
  });
  area.parentElement.lastElementChild.replaceChildren(...buttons);
}

for (const area of document.querySelectorAll("[data-complete]")) {
  const row = Object.assign(document.createElement("div"), { className: "suggestions", role: "group", ariaLabel: "Known attributes" });
  area.parentElement.append(row);
  // A list that ends with an attribute is more often added to than corrected.
  if (area.dataset.complete === "attributes" && area.value && area.ariaInvalid !== "true") area.value += ", ";
  area.setSelectionRange(area.value.length, area.value.length);
  for (const type of ["input", "click"]) area.addEventListener(type, () => latest(area, 100, (signal) => suggest(area, signal)));
  latest(area, 0, (signal) => suggest(area, signal));
}

function showSelection(form) {
  const boxes = [...form.querySelectorAll("[name=device]")];
  const ticked = boxes.filter((box) => box.checked).length;
  const count = form.elements.all?.checked ? Number(form.dataset.total) : ticked;
  const page = form.querySelector("[data-page]");
  page.checked = ticked === boxes.length;
  page.indeterminate = ticked > 0 && !page.checked;
  form.querySelector("[data-count]").textContent = count ? `${count.toLocaleString("en")} chosen` : "Tick devices to change several at once";
  for (const button of form.querySelectorAll("button")) button.disabled = !count;
}

on("change", "form[data-selection]", (form, { target }) => {
  if (target.name !== "device") for (const box of form.querySelectorAll("[name=device]")) box.checked = target.checked;
  if (!target.checked && form.elements.all) form.elements.all.checked = false;
  showSelection(form);
});

// Also after the Back button, when the browser has restored the ticks.
addEventListener("pageshow", () => document.querySelectorAll("form[data-selection]:has([data-page])").forEach(showSelection));
