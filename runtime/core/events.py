"""The one table of everything that can go wrong: its effect, and a message with the value and the remedy."""

from typing import Literal, NamedTuple

Effect = Literal["warn", "hold", "fault"]
"""A warning changes nothing. A hold stops the robot until its cause ends. A fault stops it until it is reset."""

EVENTS: dict[str, tuple[Effect, str]] = {
    "camera_lost": ("fault", "camera: {cause}"),
    "stale_images": ("fault", "no fresh image for {age:.2f} s: check the camera's cable and the computer's load"),
    "frozen_images": ("fault", "the image has not changed while the base moved {moved:.2f} m: reconnect the camera"),
    "wrong_clock": ("fault", "the {device}'s timestamp is {offset:+.3g} s off: stamp it with time.monotonic()"),
    "vision_lost": ("hold", "vision lost: {cause}"),
    "no_odometry": ("hold", "no odometry: check the base"),
    "obstacle": ("hold", "something is in the way, {gap:.2f} m ahead: clear it"),
    "reckoning": ("warn", "reckoning by the wheels, to about {error:.2f} m, since the view has too little to track"),
    "unseen_floor": (
        "hold",
        "the view is bare, and the floor ahead has not been seen to be free: turn the robot, or give it some texture",
    ),
    "uncertain": (
        "hold",
        "reckoning may be off by {error:.2f} m, over the limit of {limit:g} m: hang something up to be seen here",
    ),
    "bent_camera": (
        "warn",
        "the stereo calibration is off by {middle:.1f} px, and {corner:.1f} px in a corner: calibrate the camera again",
    ),
    "unrecognised": ("fault", "no taught landmarks for {distance:.1f} m, so the place has changed: teach it again"),
    "held_too_long": ("fault", "held for {age:.0f} s; {cause}"),
    "base_lost": ("fault", "base: {cause}"),
    "silent_base": (
        "fault",
        "no valid data from the base for {age:.2f} s: switch it on, and check cable and baud rate",
    ),
    "base_error": ("fault", "the base reports: {cause}"),
    "joints_lost": ("fault", "joints: {cause}"),
    "silent_joints": ("fault", "no angles from the joints for {age:.2f} s: check their power and cable"),
    "joint_blocked": ("fault", "joint {joint} is {lag:.2f} rad behind its goal: free the arm"),
    "bumper": ("fault", "the bumper is pressed: move the robot clear"),
    "cliff": ("fault", "a cliff sensor sees no floor: move the robot away from the edge"),
    "wheel_drop": ("fault", "a wheel has dropped: set the robot on level floor"),
    "battery_low": ("warn", "the battery is at {volts:.1f} V, and driving ends at {limit:g} V: charge it soon"),
    "battery_empty": ("fault", "the battery is at {volts:.1f} V, under the limit of {limit:g} V: charge it"),
    "stall": ("fault", "the base was told to move {sent} and moved {wheels}: free the wheels, check the motors' power"),
    "slip": (
        "fault",
        "the wheels moved {wheels} but the camera saw {seen}: "
        "check for slip, the wheels' directions, the mount, and that no projector is on",
    ),
    "wrong_scale": ("warn", "the camera sees {ratio:.0%} of the wheels' distance: check the baseline and wheel radius"),
    "wrong_mount": (
        "warn",
        "the camera points {yaw:+.1f} deg in yaw and {pitch:+.1f} deg in pitch from its calibration: "
        "tighten it, then run trajservo calibrate",
    ),
    "stray": (
        "fault",
        "{distance:.2f} m off the route, over the limit of {limit:g} m: check for a blocked wheel or a wrong mount",
    ),
    "missed_goal": ("fault", "stopped {distance:.2f} m from the goal: check for a blocked wheel"),
    "no_features": ("fault", "only {count} features are left to steer by: use the controller uts-full"),
    "degenerate": ("fault", "Mirage has no pose, since {cause}: use the controller uts-full"),
    "target_lost": ("fault", "the docking target has been out of sight for {distance:.2f} m: clear the view of it"),
    "overrun": ("fault", "the loop took {gap:.2f} s, over the limit of {limit:g} s: lighten the computer's load"),
    "slow_computer": (
        "warn",
        "a step takes {step_ms:.0f} ms, so the robot checks its place less often, and slows to {speed:.2f} m/s: "
        "lighten the computer's load",
    ),
    "not_finite": ("fault", "{what} is {value}: check the driver that gave it, and keep the log"),
    "unseen_detour": ("hold", "the floor on the way round has not been seen to be free"),
    "blocked": ("hold", "the way is blocked ({cause}): clear it"),
    "finding": ("hold", "finding out where it is"),
    "planning": ("hold", "planning the way"),
    "waiting": ("hold", "waiting at {place}"),
    "paused": ("hold", "paused"),
    "halted": ("fault", "halted on request: make sure that it is safe to go on"),
    "shutdown": ("fault", "the service is shutting down"),
}


class Event(NamedTuple):
    name: str
    effect: Effect
    message: str


def event(name: str, **values: object) -> Event:
    effect, message = EVENTS[name]
    return Event(name, effect, message.format(**values))
