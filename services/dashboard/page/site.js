// The site: its picture, the robot's pose and trail on it, and its places.
import { compose } from "./drawing.js";

const LONGEST_TRAIL = 4000;
const TAP_REACH = 0.07; // of the picture's width

export class Site {
  routes = [];
  places = [];
  drawing = {};
  warnings = [];
  trail = [];
  robot = null;

  take({ routes, places, drawing, warnings }) {
    Object.assign(this, { routes, places, drawing, warnings, trail: [] });
  }

  // A row of a drawing is [along, x, y, and the pose of that route's own frame there].
  follow(status) {
    const rows = this.drawing[status.site?.piece];
    const gap = (row) => Math.abs(row[0] - status.site.along);
    const frame = rows?.reduce((best, row) => (gap(row) < gap(best) ? row : best)).slice(3);
    const isFirstLesson = status.taught_length != null && !this.routes.length;
    this.robot = frame ? compose(frame, status.site.pose) : isFirstLesson ? status.odometry?.pose : null;
    const last = this.trail.at(-1);
    const step = this.robot && last ? Math.hypot(last[0] - this.robot[0], last[1] - this.robot[1]) : Infinity;
    if (step > 1) this.trail = [];
    if (this.robot && step > 0.03) this.trail = [...this.trail.slice(-LONGEST_TRAIL), this.robot];
  }

  scene() {
    const lines = this.routes.map((route) => this.drawing[route.identity].map((row) => row.slice(1, 3)));
    const seen = [...lines.flat(), ...this.places.map((place) => place.pose), ...this.trail];
    const extent = seen.length ? seen.flatMap(([x, y]) => [[x - 0.5, y - 0.5], [x + 0.5, y + 0.5]]) : [[-1, -1], [1, 1]];
    return { extent, routes: lines, places: this.places, planned: [], trail: this.trail, marks: [], robot: this.robot };
  }

  placeNear([x, y], metresAcross) {
    const gap = ({ pose }) => Math.hypot(pose[0] - x, pose[1] - y);
    return this.places.filter((place) => gap(place) < TAP_REACH * metresAcross).sort((a, b) => gap(a) - gap(b))[0];
  }
}
