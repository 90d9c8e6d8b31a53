"""All that tunes a mission's decisions."""

from dataclasses import dataclass

from runtime.core.limits import Limits


@dataclass(frozen=True)
class MissionSettings:
    limits: Limits
    robot_radius: float

    # Deadlines, in seconds
    patience: float  # for the camera, or for a blocked way: control.max_hold_time
    answer_time: float = 120.0  # the site may first have to take in a long new route
    search_time: float = 240.0  # for two turns on the spot, whose 33 views a slow computer must work through
    crawling_time: float = 60.0  # for one second of a course, apart from holds
    braking_time: float = 5.0  # from full speed, on a base that accelerates gently
    stall_time: float = 600.0  # without headway, however the states follow each other
    yield_time: float = 3.0  # in which a person usually walks on
    blind_time: float = 3.0  # without vision, after which the tracker may begin a new map
    settling_time: float = 0.7  # for the base to stand still
    confirming_time: float = 2.5  # for the map keyframes to confirm the pose
    dead_man_time: float = 0.6  # just over a keyboard's delay before it repeats a held key

    # Attempts
    most_detours: int = 6  # for one obstacle; each shows more of it
    most_searches: int = 4  # for each place
    most_settlings: int = 3  # for each place

    # Speeds
    new_way_speed: float = 0.25  # m/s in a direction that no map keyframe faces
    hand_speed: float = 0.3  # m/s at most, since nothing stops it for obstacles then
    hand_turn_rate: float = 0.8  # rad/s, likewise
    cruising_speed: float = 0.1  # m/s at least, at which a new leg can take over unnoticed
    cruising_turn_rate: float = 0.25  # rad/s at most, likewise

    # Distances, in metres
    ask_ahead: float = 10.0  # before a leg's end, at which it asks for the next
    clear_of_goals: float = 1.5  # before a place, so that the answer comes before that is passed
    farthest_obstacle: float = 1.5  # the costmap sees little further
    unmatched_at_place: float = 1.0  # past map keyframes that it did not recognise; more calls for a look around
    nearly_there: float = 0.05  # or radians; as far as a standing robot's pose may be off
