// Adding elements to the side panel. Names are only ever set as text.

/**
 * Append an element that holds some text.
 * @param {HTMLElement} parent
 * @param {string} tag
 * @param {string} text
 * @returns {HTMLElement} The new element.
 */
export function append(parent, tag, text = "") {
  const child = document.createElement(tag);
  child.textContent = text;
  return parent.appendChild(child);
}

/**
 * Append text that can be clicked. `main.js` redraws the page after any click in the side panel.
 * @param {HTMLElement} parent
 * @param {string} text
 * @param {(() => void) | null} action With null, the text is plain.
 * @returns {HTMLElement} The new element.
 */
export function appendAction(parent, text, action) {
  if (!action) return append(parent, "span", text);
  const button = append(parent, "button", text);
  button.addEventListener("click", action);
  return button;
}
