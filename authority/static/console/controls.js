// Behaviour that any page gets from a data attribute.

const THEMES = ["system", "light", "dark"];
const root = document.documentElement;

export function on(type, selector, handler) {
  document.addEventListener(type, (event) => {
    const element = event.target.closest?.(selector);
    if (element) handler(element, event);
  });
}

function nameTheme() {
  const label = document.querySelector("[data-theme-switch] span:last-child");
  if (label) label.textContent = `Theme: ${root.dataset.theme}`;
}

nameTheme();
on("click", "[data-theme-switch]", () => {
  root.dataset.theme = THEMES[(THEMES.indexOf(root.dataset.theme) + 1) % THEMES.length];
  nameTheme();
  localStorage.setItem("theme", root.dataset.theme);
});

on("click", "[data-toggle]", (button) => {
  button.setAttribute("aria-expanded", button.getAttribute("aria-expanded") !== "true");
});

on("click", "[data-copy]", async (button) => {
  const source = button.previousElementSibling;
  const label = button.lastElementChild;
  try {
    await navigator.clipboard.writeText(source.textContent);
    label.textContent = "Copied";
  } catch {
    // Browsers keep the clipboard from pages that are served without TLS.
    getSelection().selectAllChildren(source);
    label.textContent = "Selected";
  }
  setTimeout(() => (label.textContent = "Copy"), 2000);
});

on("submit", "form[data-confirm]", (form, event) => {
  if (!confirm(form.dataset.confirm)) event.preventDefault();
});
