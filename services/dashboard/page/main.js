// Polls the robot, and sends what the buttons ask. Everything shown goes in as text, never as markup.
import { compose, drawCamera, drawPlan, loadImage } from "./drawing.js";
import { Site } from "./site.js";
import { startStick } from "./stick.js";
import { keepOnScreen, startStop } from "./stop.js";

const PERIOD_MS = 150;
const LONGEST_SILENCE_MS = 2000;
const MAX_FILE_BYTES = 2e6;
const $ = (id) => document.getElementById(id);
const page = { preview: null, view: null, routeId: null, trail: [], clicked: [], floor: null, journey: null, label: "", toMetres: null };
const site = new Site();
const abandonable = new Set(); // the controllers of the requests that a Stop may cut off

class Abandoned extends Error {}
class Refused extends Error {}

async function ask(path, body) {
  const isStop = body?.command === "stop";
  const isSlow = path === "site" || (body && !isStop && body.command !== "drive");
  const controller = new AbortController();
  const timer = setTimeout(() => controller.abort(new Error("The robot does not answer.")), isSlow ? 130_000 : 4000);
  if (isSlow || body?.command === "drive") abandonable.add(controller);
  try {
    const response = await fetch(`api/${path}`, {
      method: body ? "POST" : "GET",
      headers: { Authorization: `Bearer ${decodeURIComponent(location.hash.slice(1))}` },
      body: body && JSON.stringify(body),
      signal: controller.signal,
      priority: isStop ? "high" : "auto",
    });
    const reply = await response.json();
    if (!response.ok) throw new (response.status === 409 ? Refused : Error)(reply.message);
    return reply;
  } catch (error) {
    throw controller.signal.reason ?? error;
  } finally {
    clearTimeout(timer);
    abandonable.delete(controller);
  }
}

function show(id, text) {
  Object.assign($(id), { textContent: text, hidden: !text });
}

function showError(error) {
  if (!(error instanceof Abandoned)) show("message", error.message);
}

async function attempt(action) {
  show("message", "");
  try {
    await action();
  } catch (error) {
    showError(error);
  }
}

function fill(select, names) {
  if (JSON.stringify(names) !== JSON.stringify([...select.options].map((option) => option.value))) {
    select.replaceChildren(...names.map((name) => new Option(name, name)));
  }
}

function place(id) {
  const cells = $(id).value.split(",");
  const values = cells.map((cell) => parseFloat(cell) * (/deg|°/i.test(cell) ? Math.PI / 180 : 1));
  return values.length >= 2 && values.every(Number.isFinite) ? [values[0], values[1], values[2] ?? 0] : null;
}

function writePlace(id, [x, y, yaw]) {
  const heading = yaw === undefined ? "" : `, ${((yaw * 180) / Math.PI).toFixed(1)}deg`;
  $(id).value = `${x.toFixed(2)}, ${y.toFixed(2)}${heading}`;
}

function isDriving() {
  return ["following", "holding"].includes(page.view?.status.state);
}

function isTeaching() {
  return page.view?.status.taught_length != null;
}

function siteHint() {
  const { errand, taught_length: taught } = page.view?.status ?? {};
  if (isTeaching()) return `${taught.toFixed(1)} m so far. Hold the stick, or a gamepad's shoulder button. Letting go stops.`;
  if (isDriving() && errand?.next) return `Going to ${errand.next}.`;
  if ($("mode").value === "teach") return "Name the route, and start. It joins the site wherever it meets another.";
  if (!site.places.length) return "Teach a route, and name places on it.";
  return `${site.robot ? "" : "The robot is not sure where it is, and will look around. "}Tap a place to go there.`;
}

function goTo({ name }) {
  attempt(() => ask("command", { command: "go", places: [name] }));
}

async function loadSite() {
  const isFirst = !site.places.length;
  site.take(await ask("site"));
  const button = (place) => Object.assign(document.createElement("button"), { textContent: place.name, onclick: () => goTo(place) });
  const shown = [...$("places").children].map((child) => child.textContent);
  // New buttons would swallow a tap that has begun.
  if (JSON.stringify(shown) !== JSON.stringify(site.places.map((place) => place.name))) {
    $("places").replaceChildren(...site.places.map(button));
  }
  if (isFirst && site.places.length && !page.hasChosen) chooseMode("site");
}

function redraw() {
  const [mode, route, preview] = [$("mode").value, page.view?.status.route, page.preview];
  let scene = { planned: page.view?.path ?? [], trail: page.trail, marks: [], robot: route?.pose ?? [0, 0, 0] };
  let hint = page.label;
  if (["site", "teach"].includes(mode)) {
    [scene, hint] = [site.scene(), siteHint()];
  } else if (mode === "goal") {
    const { floor, journey } = page;
    const onMap = (points) => (journey?.id === route?.id && journey ? points.map((p) => compose(journey.start, p)) : []);
    const [w, h] = [floor.image.width * floor.resolution, floor.image.height * floor.resolution];
    scene = { floor, planned: onMap(scene.planned), trail: onMap(page.trail), marks: [place("goal")].filter(Boolean) };
    scene.robot = place("start");
    scene.extent = [[0, 0], [w, 0], [0, h], [w, h]].map((corner) => compose(floor.origin, corner));
    hint = "Drag from where the robot stands toward where it faces. Then click the goal.";
  } else if (mode === "waypoints" && !isDriving()) {
    scene = { planned: preview?.path ?? [], drawn: [[0, 0], ...page.clicked], trail: [], marks: page.clicked, robot: [0, 0, 0] };
    scene.extent = [[-1, -2], [5, 2], ...page.clicked, ...scene.planned];
    hint = preview?.summary?.line ?? "Click the points to pass, seen from where the robot stands now.";
  } else if (mode === "file" && preview?.path && !isDriving()) {
    scene = { planned: preview.path, trail: [], marks: [], robot: [0, 0, 0] };
    hint = preview.summary.line;
  }
  show("notes", isDriving() ? "" : (preview?.summary?.warnings ?? []).join("\n"));
  page.toMetres = drawPlan($("plan"), { extent: [[0, -1], [2, 1], ...scene.planned], ...scene });
  $("hint").textContent = hint;
}

async function update(view) {
  const { status } = (page.view = view);
  const { state, route } = status;
  document.body.classList.remove("offline");
  clearTimeout(page.silenceTimer);
  page.silenceTimer = setTimeout(showOffline, LONGEST_SILENCE_MS, "The robot does not answer.");
  Object.assign($("state"), { textContent: state, className: state });
  $("reason").textContent = status.event === "halted" ? "Stopped. Press Reset to allow driving again." : status.reason;
  show("warnings", [...status.warnings, ...site.warnings].join("\n"));
  const figure = (value, digits, unit) => (value == null ? "–" : `${value.toFixed(digits)} ${unit}`);
  $("features").textContent = figure(status.features, 0, status.reckoning ? "(reckoning)" : "");
  $("loop").textContent = figure(status.loop_ms, 1, "ms");
  $("speed").textContent = figure(status.v, 2, "m/s");
  $("battery").textContent = figure(status.battery_volts, 1, "V");
  $("progress").value = route ? route.time / route.duration : 0;
  $("pause").disabled = !(isDriving() || status.planning) || status.event === "paused";
  $("resume").disabled = !(state === "holding" || status.planning);
  $("reset").disabled = state !== "fault";
  page.beat = view.beat;
  if (view.revision !== page.revision) {
    loadSite().catch((error) => {
      if (error instanceof Abandoned) page.revision = null;
      showError(error);
    });
  }
  page.revision = view.revision;
  site.follow(status);
  [$("teach").hidden, $("finish").hidden, $("lesson").disabled] = [isTeaching(), !isTeaching(), isTeaching()];
  $("stick").hidden = !(isTeaching() && $("mode").value === "teach");
  fill($("name"), view.named);
  fill($("taught"), view.taught);
  if (route?.id !== page.routeId) Object.assign(page, { routeId: route?.id, trail: [] });
  if (route && isDriving()) {
    page.trail.push(route.pose);
    if (page.journey?.id === route.id) writePlace("start", compose(page.journey.start, route.pose));
  }
  $("camera").classList.toggle("stale", !view.camera);
  if (view.camera) await drawCamera($("camera"), view.camera);
}

function showOffline(reason) {
  letGoOfStick();
  clearTimeout(page.silenceTimer);
  document.body.classList.add("offline");
  Object.assign($("state"), { textContent: "offline", className: "offline" });
  $("reason").textContent = reason;
  page.revision = null;
}

async function poll() {
  try {
    await update(await ask("view"));
  } catch (error) {
    showOffline(error.message);
  }
  redraw();
  setTimeout(poll, PERIOD_MS);
}

function metres(id) {
  return $(id).value === "" ? null : Number($(id).value);
}

async function routeFile() {
  const [file] = $("file").files;
  if (!file) throw new Error("Choose a file first.");
  if (file.size > MAX_FILE_BYTES) throw new Error(`${file.name} is over the limit of 2 MB: thin it out.`);
  const bytes = Array.from(new Uint8Array(await file.arrayBuffer()), (byte) => String.fromCharCode(byte));
  const options = { relative: $("relative").checked, within: metres("file-within") };
  return { command: "follow", file: btoa(bytes.join("")), source: file.name, ...options };
}

const requests = {
  name: () => ({ command: "follow", name: $("name").value }),
  file: routeFile,
  waypoints: () => ({ command: "follow", waypoints: page.clicked, within: metres("within") }),
  goal: () => ({ command: "goal", start: $("start").value, goal: $("goal").value }),
  repeat: () => ({ command: "repeat", name: $("taught").value }),
};

// Asks the service for the curve that Go would drive. Only the newest answer is shown.
async function showCurve() {
  const [mode, preview] = [$("mode").value, (page.preview = {})];
  if (!{ waypoints: page.clicked, file: $("file").files }[mode]?.length) return;
  await attempt(async () => Object.assign(preview, await ask("command", { ...(await requests[mode]()), command: "check" })));
  redraw();
}

async function go() {
  const [mode, start] = [$("mode").value, place("start")];
  if (isDriving() && ["goal", "waypoints"].includes(mode)) throw new Error("Stop the robot first, so that it starts from where you see it.");
  const request = await requests[mode]();
  const reply = await ask("command", request);
  Object.assign(page, { clicked: [], preview: null, label: request.name ?? request.source ?? "" });
  page.journey = mode === "goal" ? { id: reply.route_id, start } : null;
}

// It clears only its own message, since it runs many times a second.
async function drive(speeds) {
  try {
    page.beat = (await ask("command", { command: "drive", beat: page.beat, ...speeds })).beat;
    if ($("message").textContent === page.stickMessage) show("message", "");
  } catch (error) {
    if (!(error instanceof Refused)) letGoOfStick();
    if (!(speeds.v || speeds.omega)) return;
    page.stickMessage = error.message;
    showError(error);
  }
}

// A browser opens only six connections to a server, so requests that hang would keep a Stop waiting.
function stop() {
  letGoOfStick();
  for (const controller of abandonable) controller.abort(new Abandoned());
  show("message", "");
  return ask("command", { command: "stop" });
}

function pointed(event) {
  const [canvas, box] = [$("plan"), $("plan").getBoundingClientRect()];
  const zoom = canvas.width / box.width;
  return page.toMetres((event.clientX - box.left) * zoom, (event.clientY - box.top) * zoom);
}

$("plan").onpointerdown = (down) => {
  const from = pointed(down);
  $("plan").onpointerup = (up) => {
    const [to, mode] = [pointed(up), $("mode").value];
    const isDrag = Math.hypot(up.clientX - down.clientX, up.clientY - down.clientY) > 12;
    if (isDriving()) return;
    const tapped = mode === "site" && !isDrag && site.placeNear(to, page.toMetres($("plan").width, 0)[0] - page.toMetres(0, 0)[0]);
    if (tapped) goTo(tapped);
    if (mode === "waypoints") {
      page.clicked.push(to);
      showCurve();
    }
    if (mode === "goal" && isDrag) writePlace("start", [...from, Math.atan2(to[1] - from[1], to[0] - from[0])]);
    if (mode === "goal" && !isDrag) writePlace("goal", to);
    redraw();
  };
};

function chooseMode(mode) {
  $("mode").value = mode;
  for (const part of document.querySelectorAll("[data-mode]")) part.hidden = !part.dataset.mode.split(" ").includes(mode);
  $("plan").style.touchAction = mode === "goal" ? "none" : "";
  showCurve();
}

$("mode").onchange = () => {
  page.hasChosen = true;
  chooseMode($("mode").value);
};
$("teach").onclick = () => attempt(() => ask("command", { command: "teach", name: $("lesson").value }));
$("finish").onclick = () => attempt(async () => {
  const { taught } = await ask("command", { command: "finish" });
  $("lesson").value = "";
  if (taught.cut_short) throw new Error(`Only the first ${taught.length.toFixed(1)} m are saved: ${taught.cut_short}.`);
});
$("place").onclick = () => attempt(async () => {
  await ask("command", { command: "place", name: $("place-name").value });
  $("place-name").value = "";
});
const letGoOfStick = startStick($("stick"), () => !$("stick").hidden, drive);
startStop($("stop"), $("stop-warning"), stop);
keepOnScreen($("overlay"));
$("go").onclick = () => attempt(go);
$("undo").onclick = () => page.clicked.pop() && showCurve();
for (const id of ["file", "relative", "within", "file-within"]) $(id).onchange = showCurve;
for (const command of ["pause", "resume", "reset"]) $(command).onclick = () => attempt(() => ask("command", { command }));

chooseMode("name");
poll();
attempt(async () => {
  const floor = await ask("map");
  if (!floor) return;
  page.floor = { ...floor, image: await loadImage("png", floor.png) };
  document.querySelector("[value=goal]").disabled = false;
});
