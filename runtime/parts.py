"""The parts of the pipeline, which all outlive a run, and how they are built."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from runtime.control.control import Control
from runtime.control.controllers import controller_named
from runtime.control.settings import FollowerSettings
from runtime.core.arrays import Floats
from runtime.costmap.costmap import Costmap
from runtime.localisation.localiser import Localiser, LocaliserSettings
from runtime.map.topometric import TopometricPose
from runtime.map.workers import Workers
from runtime.mapping.site_mapper import SiteMapper
from runtime.mission.executive import Executive
from runtime.mission.settings import MissionSettings
from runtime.odometry.load import LoadMonitor
from runtime.odometry.state import PoseEstimate
from runtime.odometry.visual_odometry import PoseSource, VisualOdometry
from runtime.values import StereoRig, rig_difference
from runtime.vision.calibration import Learned


class Handover(NamedTuple):
    """The little that new parts take over from old ones. It is plain data, which any release can read."""

    rig: StereoRig | None = None  # that the next two hold for
    learned: Learned = Learned()
    site_pose: TopometricPose | None = None
    estimate: PoseEstimate = PoseEstimate()
    last_ticket: int = 0
    last_mission: int = 0


@dataclass(frozen=True, eq=False)
class Parts:
    rig: StereoRig
    odometry: VisualOdometry
    costmap: Costmap
    localiser: Localiser
    mapper: SiteMapper
    executive: Executive
    control: Control
    workers: Workers
    load: LoadMonitor

    @property
    def handover(self) -> Handover:
        return Handover(
            rig=self.rig,
            learned=self.odometry.tracker.calibration.learned,
            site_pose=self.localiser.pose,
            estimate=self.odometry.estimate,
            last_ticket=self.workers.last_ticket,
            last_mission=self.executive.last_id,
        )


class Blueprint(NamedTuple):
    T_base_camera: Floats
    controller: str
    settings: FollowerSettings
    has_gaze: bool = False  # map keyframes need a still head
    true_pose: PoseSource | None = None  # for the `truth` baseline alone

    def build(self, rig: StereoRig, handover: Handover, workers: Workers | None = None) -> Parts:
        settings = self.settings
        if not handover.rig or rig_difference(handover.rig, rig):
            handover = handover._replace(learned=Learned(), site_pose=None)
        make_odometry = controller_named(self.controller).make_odometry
        odometry = make_odometry(rig, self.T_base_camera, settings, self.true_pose, handover.estimate)
        odometry.tracker.calibration.start_from(handover.learned)
        workers = workers or Workers(handover.last_ticket)
        mission_settings = MissionSettings(settings.limits, settings.robot_radius, patience=settings.max_hold_time)
        return Parts(
            rig=rig,
            odometry=odometry,
            costmap=Costmap(rig, settings.robot_radius, settings.robot_height),
            localiser=Localiser(
                rig, workers, LocaliserSettings(searches_at_rest=not self.has_gaze), handover.site_pose
            ),
            mapper=SiteMapper(workers),
            executive=Executive(rig, workers, mission_settings, handover.last_mission),
            control=Control(rig, self.T_base_camera, self.controller, settings),
            workers=workers,
            load=LoadMonitor(),
        )

    def rebuild(self, rig: StereoRig, old: Parts) -> Parts:
        """For another camera. A teach pass stays open, so that what it has can be saved."""
        return replace(self.build(rig, old.handover._replace(site_pose=None), old.workers), mapper=old.mapper)
