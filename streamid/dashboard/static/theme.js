// Light or dark: the system's choice, until the user makes another, which the browser then remembers.

const KEY = "streamid-theme";
const root = document.documentElement;
const system = matchMedia("(prefers-color-scheme: dark)");

export const colour = (name) => getComputedStyle(root).getPropertyValue(`--${name}`).trim();

export function followTheme(button, onChange) {
  const usual = () => (system.matches ? "dark" : "light");
  const apply = (theme) => {
    root.dataset.theme = theme;
    button.textContent = theme === "dark" ? "Light" : "Dark";
    onChange();
  };
  const restore = () => apply(withStorage((storage) => storage.getItem(KEY)) ?? usual());
  button.addEventListener("click", () => {
    const theme = root.dataset.theme === "dark" ? "light" : "dark";
    withStorage((storage) => (theme === usual() ? storage.removeItem(KEY) : storage.setItem(KEY, theme)));
    apply(theme);
  });
  system.addEventListener("change", restore);
  restore();
}

/** A browser may forbid storage. */
function withStorage(use) {
  try {
    return use(localStorage);
  } catch {
    return null;
  }
}
