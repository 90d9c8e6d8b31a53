"""Feeds a tracker the taught landmarks just ahead, so that it tracks in the world of the teaching."""

import math

import numpy as np

from runtime.core.arrays import Floats, Ints
from runtime.core.geometry import Pose2, invert
from runtime.map.route import TAUGHT_LANDMARK, Fix
from runtime.vision.landmarks import LANDMARK
from runtime.vision.tracker import Tracker
from runtime.vision.tracks import Tracks

_FEWEST = 10
_FIRMNESS = 20.0  # a taught landmark yields this much less to new sightings than its covariance says
_LOOK_AHEAD = 3  # views


class LandmarkFeed:
    def __init__(self, fix: Fix, tracker: Tracker, T_base_camera: Floats) -> None:
        self._taught = fix.taught
        self._map = tracker.landmark_map
        self._view = fix.view
        self._T_camera_base = invert(T_base_camera)
        self._tracker = tracker
        self._loaded_at = np.full(len(fix.taught.landmarks), -math.inf)  # the view for which each was last loaded
        self._ids = np.zeros(0, int)
        self._recognised_at = fix.T_world_camera[:3, 3]
        self.unrecognised = 0.0  # metres since it last saw enough of them
        self.seen = 0
        tracker.place(fix.T_world_camera)
        self._load(fix.view - 1)

    def follow(self, tracks: Tracks) -> None:
        taught = self._taught
        position = tracks.T_world_camera[:3, 3]
        self.seen = int(np.count_nonzero(np.isin(tracks.ids, self._ids)))
        self._recognised_at = position if self.seen >= _FEWEST else self._recognised_at
        self.unrecognised = math.dist(position, self._recognised_at)
        pose = Pose2.from_matrix(taught.T_route_world @ tracks.T_world_camera @ self._T_camera_base)
        if ahead := int(taught.distances(pose, taught.view_places[self._view : self._view + _LOOK_AHEAD]).argmin()):
            self._view += ahead
            self._load(self._view)

    def _load(self, first: int) -> None:
        wanted: Ints = self._taught.landmarks_of(first, self._view + 1)
        new = wanted[self._loaded_at[wanted] < self._view - 10][: len(self._map.landmarks) // 2]
        self._loaded_at[wanted] = self._view
        records = np.zeros(len(new), LANDMARK)
        stored = self._taught.landmarks[new]
        for name in TAUGHT_LANDMARK.names or ():
            records[name] = stored[name]
        records["prior_information"] = _FIRMNESS * np.linalg.inv(stored["covariance"])
        records["prior_vector"] = (records["prior_information"] @ stored["state"][:, :, None])[:, :, 0]
        ids = self._tracker.adopt(records, self._taught.pictures[new])
        self._ids = np.append(self._ids, ids)[-len(self._map.landmarks) :]
