"""The robot's pose from one map keyframe, with the evidence for it."""

import math
from typing import NamedTuple

import numpy as np

from runtime.core.arrays import Floats
from runtime.core.geometry import Pose2

# Half a metre from the truth and under new shadows, chance gave under 5 nats in nine tries of ten, and under 24 in
# all. The true pose gave 28 or more in a furnished world, but often only 10 among painted walls.
_USABLE = 10.0  # nats from which it may correct a pose that agrees with it
_SURE = 25.0  # nats that chance does not reach
_AMPLE = 40.0  # nats from which its map keyframe serves as well as any
_SURE_UPRIGHT = 8.0  # nats of those from upright landmarks
_LEAD = 12.0  # nats by which the best of many poses must beat the expected one; no wrong pose led by so much
_LEAD_SHARE = 0.1  # of the expected one's evidence, on top of that
_LEAD_UPRIGHT = 4.0  # nats of the lead from upright landmarks
_LEAST_NARROWING = 0.1  # of the prior's variance; a direction with less counts as not measured
_UNMEASURED = 1e3  # times the prior's variance


class Registration(NamedTuple):
    pose: Pose2  # of the base, in the frame that the map keyframe's pose is given in
    covariance: Floats  # (3, 3) in the base's own frame
    share: float  # of the map keyframe's landmarks in view, those that are clearly still there
    evidence: float  # the logarithm of how much likelier the image is at this pose than by chance
    upright: float  # the part of that from upright landmarks. Floors and ceilings repeat, and their shadows wander
    upright_landmarks: float = 0.5  # their share of those in view

    @property
    def is_usable(self) -> bool:
        return self.evidence >= _USABLE and self.upright >= 0

    @property
    def is_sure(self) -> bool:
        return self.evidence >= _SURE and self.upright >= _SURE_UPRIGHT

    @property
    def balance(self) -> float:
        """An upright landmark's mean evidence over a level one's. It is low where only moved shadows fit."""
        level = (self.evidence - self.upright) * self.upright_landmarks
        return self.upright * (1 - self.upright_landmarks) / level if level > 0 else math.inf

    @property
    def trust(self) -> float:
        """From 0 to 1: how well its map keyframe serves here."""
        return max(min(self.evidence / _AMPLE, 0.5 + self.upright / _SURE_UPRIGHT / 2, 1.0), 0.0) * self.is_usable

    def outweighs(self, other: "Registration") -> bool:
        """The best of many poses may be chance, so it must do clearly better than the one that was expected."""
        lead = self.evidence - (1 + _LEAD_SHARE) * max(other.evidence, 0)
        return lead > _LEAD and self.upright - max(other.upright, 0) > _LEAD_UPRIGHT


def without_prior(guess: Pose2, prior: Floats, pose: Pose2, posterior: Floats) -> tuple[Pose2, Floats]:
    """The measurement z and its covariance R, from  posterior^-1 = prior^-1 + R^-1.

    A filter that took the posterior instead would count its own guess again along a bare corridor, and grow too sure.
    """
    root = np.linalg.cholesky(prior)
    whiten = np.linalg.inv(root)
    kept, axes = np.linalg.eigh(whiten @ posterior @ whiten.T)
    is_measured = kept < 1 - _LEAST_NARROWING
    stretch = 1 / np.where(is_measured, 1 - kept, 1)
    axes_in_base = root @ axes
    offset = axes_in_base @ (stretch * (axes.T @ whiten @ (guess.inverse() @ pose)))
    variances = np.where(is_measured, np.abs(kept) * stretch, _UNMEASURED)
    return guess @ Pose2(*offset.tolist()), axes_in_base * variances @ axes_in_base.T
