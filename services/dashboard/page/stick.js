// Driving by hand, with a finger or a gamepad. Only a held stick sends anything, and letting go sends a zero.
const PERIOD_MS = 80;
const TOP_SPEED = 0.3;
const TOP_TURN_RATE = 0.8;
const FULL_PUSH = 70; // pixels from where the touch began
const DEAD_ZONE = 0.15; // of a full push, along each axis
const SHOULDERS = [4, 5]; // of the standard gamepad; one must be held

function fromGamepad() {
  const pads = [...(navigator.getGamepads?.() ?? [])];
  const pad = pads.find((pad) => SHOULDERS.some((index) => pad?.buttons[index]?.pressed));
  return pad && pad.axes.slice(0, 2);
}

// When any of this changes, a finger that rests gets other coordinates.
function describeViewport() {
  const { scale, offsetLeft, offsetTop } = visualViewport;
  return [innerWidth, innerHeight, screenX, screenY, screen.orientation?.angle, scale, offsetLeft, offsetTop].join();
}

function beyondDeadZone(value) {
  return (Math.sign(value) * Math.max(Math.abs(value) - DEAD_ZONE, 0)) / (1 - DEAD_ZONE);
}

// Gives a function that lets go. After that, only a new touch or a new press of the shoulder button drives.
export function startStick(pad, isAllowed, send) {
  const knob = pad.firstElementChild;
  let touch = null;
  let isGamepadLocked = false;

  function letGo() {
    touch = null;
    isGamepadLocked = true;
    knob.style.translate = "";
  }

  function heldPush() {
    if (!isAllowed() || document.hidden || (touch && touch.viewport !== describeViewport())) letGo();
    const gamepad = fromGamepad();
    if (!gamepad) isGamepadLocked = false;
    return touch?.push ?? (isGamepadLocked ? null : gamepad);
  }

  pad.onpointerdown = (event) => {
    if (touch || event.button !== 0) return;
    pad.setPointerCapture(event.pointerId);
    touch = { id: event.pointerId, x: event.clientX, y: event.clientY, viewport: describeViewport(), push: [0, 0] };
  };
  pad.onpointermove = (event) => {
    if (event.pointerId !== touch?.id) return;
    const offset = [event.clientX - touch.x, event.clientY - touch.y];
    touch.push = offset.map((pixels) => pixels / Math.max(FULL_PUSH, Math.hypot(...offset)));
  };
  for (const ending of ["pointerup", "pointercancel", "lostpointercapture"]) {
    pad.addEventListener(ending, (event) => event.pointerId === touch?.id && letGo());
  }
  pad.oncontextmenu = (event) => event.preventDefault();
  for (const departure of ["blur", "pagehide"]) addEventListener(departure, letGo);
  document.addEventListener("visibilitychange", letGo);

  (async () => {
    let wasHeld = false;
    for (;;) {
      const push = heldPush();
      const [x, y] = (push ?? [0, 0]).map(beyondDeadZone);
      knob.style.translate = `${80 * x}% ${80 * y}%`;
      if (push || wasHeld) await send({ v: -TOP_SPEED * y, omega: -TOP_TURN_RATE * x });
      wasHeld = Boolean(push);
      await new Promise((done) => setTimeout(done, PERIOD_MS));
    }
  })();
  return letGo;
}
