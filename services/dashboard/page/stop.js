// The Stop button, and the warning that a Stop has not got through.
const CONFIRMATION_MS = 1000;
const SAME_TOUCH_MS = 50;

export function startStop(button, warning, send) {
  let successes = 0;
  let pressedAt = -Infinity;
  let isClickSpent = false;

  async function stop() {
    const successesBefore = successes;
    const warn = (text) => successes === successesBefore && Object.assign(warning, { textContent: text, hidden: false });
    const timer = setTimeout(warn, CONFIRMATION_MS, "THE STOP IS NOT CONFIRMED YET. Use the emergency stop.");
    try {
      await send();
      successes += 1;
      warning.hidden = true;
    } catch (error) {
      warn(`THE STOP DID NOT GET THROUGH. Use the emergency stop. ${error.message}`);
    }
    clearTimeout(timer);
  }

  // One touch may bring both events. While another finger scrolls, it brings only touchstart.
  function press(event) {
    if (Math.abs(event.timeStamp - pressedAt) > SAME_TOUCH_MS) stop();
    pressedAt = event.timeStamp;
    isClickSpent = true;
  }
  button.addEventListener("pointerdown", press);
  button.addEventListener("touchstart", press, { passive: true });
  // Enter and screen readers click without a press.
  button.onclick = (event) => {
    if (!(isClickSpent && event.detail)) stop();
    isClickSpent = false;
  };
  button.oncontextmenu = (event) => event.preventDefault();
  addEventListener("keydown", (event) => {
    if (!(event.key === "Escape" || (event.key === " " && event.target === button))) return;
    if (event.key === " ") event.preventDefault(); // or it would click when it is released
    if (!event.repeat) stop();
  });
}

// A fixed element leaves the screen when the page is pinched, or is pushed up by a phone's keyboard.
export function keepOnScreen(overlay) {
  function fit() {
    const { offsetLeft, offsetTop, scale, width, height } = visualViewport;
    overlay.style.transform = `translate(${offsetLeft}px, ${offsetTop}px) scale(${1 / scale})`;
    overlay.style.width = `${width * scale}px`;
    overlay.style.height = `${height * scale}px`;
  }
  for (const change of ["resize", "scroll"]) visualViewport.addEventListener(change, fit);
}
