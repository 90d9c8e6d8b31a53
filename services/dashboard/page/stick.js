// Driving by hand, with a finger or a gamepad. Only a held stick sends anything, and letting go sends a zero.
const PERIOD_MS = 80;
const [TOP_SPEED, TOP_TURN_RATE] = [0.3, 0.8];
const DEAD_ZONE = 0.15;
const SHOULDERS = [4, 5]; // of the standard gamepad; one must be held

function fromGamepad() {
  const pads = [...(navigator.getGamepads?.() ?? [])];
  const pad = pads.find((pad) => SHOULDERS.some((index) => pad?.buttons[index]?.pressed));
  return pad && pad.axes.slice(0, 2);
}

export function startStick(pad, isAllowed, send) {
  const knob = pad.firstElementChild;
  let [finger, wasHeld] = [null, false];

  pad.onpointerdown = pad.onpointermove = (event) => {
    if (event.type === "pointerdown") pad.setPointerCapture(event.pointerId);
    else if (!finger) return;
    const box = pad.getBoundingClientRect();
    const [x, y] = [(2 * (event.clientX - box.left)) / box.width - 1, (2 * (event.clientY - box.top)) / box.height - 1];
    finger = [x, y].map((value) => value / Math.max(1, Math.hypot(x, y)));
  };
  const letGo = () => (finger = null);
  pad.onpointerup = pad.onpointercancel = pad.onlostpointercapture = letGo;
  pad.oncontextmenu = (event) => event.preventDefault();
  addEventListener("blur", letGo);
  document.addEventListener("visibilitychange", letGo);

  (async () => {
    for (;;) {
      const held = isAllowed() && !document.hidden && (finger ?? fromGamepad());
      const [x, y] = (held || [0, 0]).map((value) => (Math.abs(value) < DEAD_ZONE ? 0 : value));
      knob.style.translate = `${80 * x}% ${80 * y}%`;
      if (held || wasHeld) await send({ v: -TOP_SPEED * y, omega: -TOP_TURN_RATE * x });
      wasHeld = Boolean(held);
      await new Promise((done) => setTimeout(done, PERIOD_MS));
    }
  })();
}
