// The two pictures. A pose is [x, y, yaw].

export function compose([x, y, yaw], [forward, left, turn = 0]) {
  const [cos, sin] = [Math.cos(yaw), Math.sin(yaw)];
  return [x + cos * forward - sin * left, y + sin * forward + cos * left, yaw + turn];
}

export async function loadImage(kind, base64) {
  const image = new Image();
  image.src = `data:image/${kind};base64,${base64}`;
  await image.decode();
  return image;
}

function circle(pen, [x, y], radius) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
}

export async function drawCamera(canvas, camera) {
  const [image, pen] = [await loadImage("jpeg", camera.jpeg), canvas.getContext("2d")];
  [canvas.width, canvas.height] = [image.width, image.height];
  pen.drawImage(image, 0, 0);
  Object.assign(pen, { strokeStyle: "#ff9628", fillStyle: "#3ce650", lineWidth: 1.5 });
  for (const pixel of camera.desired) { circle(pen, pixel, 6); pen.stroke(); }
  for (const pixel of camera.tracked) { circle(pen, pixel, 2.5); pen.fill(); }
}

// Draws what is given from above, with `extent` in view. Returns the map from canvas pixels to metres.
export function drawPlan(canvas, { extent, floor, routes = [], places = [], planned, drawn = [], trail, marks, robot }) {
  const [pen, { width, height }] = [canvas.getContext("2d"), canvas];
  const [xs, ys] = [0, 1].map((axis) => extent.map((point) => point[axis]));
  const [x0, x1, y0, y1] = [xs, ys].flatMap((values) => [Math.min, Math.max].map((pick) => values.reduce((a, b) => pick(a, b))));
  const scale = Math.min(width / (x1 - x0 + 1.5), height / (y1 - y0 + 1.5));
  const [left, top] = [width / 2 - (scale * (x0 + x1)) / 2, height / 2 + (scale * (y0 + y1)) / 2];
  pen.resetTransform();
  pen.clearRect(0, 0, width, height);
  pen.setTransform(scale, 0, 0, -scale, left, top);
  Object.assign(pen, { lineCap: "round", lineJoin: "round" });

  const line = (points, strokeStyle, pixels) => {
    Object.assign(pen, { strokeStyle, lineWidth: pixels / scale });
    pen.beginPath();
    for (const [x, y] of points) pen.lineTo(x, y);
    pen.stroke();
  };
  if (floor) {
    pen.save();
    pen.translate(floor.origin[0], floor.origin[1]);
    pen.rotate(floor.origin[2]);
    pen.drawImage(floor.image, 0, 0, floor.image.width * floor.resolution, floor.image.height * floor.resolution);
    pen.restore();
  }
  const step = 10 ** Math.ceil(Math.log10(18 / scale));
  const [west, east, south, north] = [-left, width - left, top - height, top].map((pixels) => pixels / scale);
  for (let x = Math.ceil(west / step) * step; x < east; x += step) line([[x, south], [x, north]], "#0001", 1);
  for (let y = Math.ceil(south / step) * step; y < north; y += step) line([[west, y], [east, y]], "#0001", 1);
  for (const route of routes) line(route, "#b9c2cd", 9);
  line(planned, "#f2b279", 7);
  line(drawn, "#5a6675", 1);
  line(trail, "#14508c", 2);
  pen.fillStyle = "#d9730d";
  for (const mark of marks) { circle(pen, mark, 6 / scale); pen.fill(); }
  for (const { pose } of places) {
    circle(pen, pose, 11 / scale);
    pen.fill();
    line([pose, compose(pose, [22 / scale, 0])], "#d9730d", 4);
  }
  if (robot) {
    pen.fillStyle = "#14508c";
    circle(pen, robot, Math.max(0.15, 7 / scale));
    pen.fill();
    line([robot, compose(robot, [Math.max(0.32, 16 / scale), 0])], "#14508c", 4);
  }
  pen.resetTransform();
  Object.assign(pen, { fillStyle: "#1c2530", font: "22px system-ui" });
  for (const { name, pose } of places) {
    const room = Math.min(pen.measureText(name).width, width / 2);
    const u = Math.min(Math.max(left + scale * pose[0] - room / 2, 4), width - room - 4);
    pen.fillText(name, u, Math.max(top - scale * pose[1] - 26, 22), room);
  }
  Object.assign(pen, { fillStyle: "#5a6675", font: "16px system-ui" });
  pen.fillText(`grid ${step} m`, 10, height - 10);
  return (u, v) => [(u - left) / scale, (top - v) / scale];
}
