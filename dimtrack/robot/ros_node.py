"""The ROS 2 node: images in; each landmark's direction, position and status out."""

import threading
import time
from typing import NamedTuple

import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import Point, PointStamped, Vector3, Vector3Stamped
from rclpy.exceptions import InvalidTopicNameException
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import QoSProfile, qos_profile_sensor_data
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import CameraInfo, Image
from std_msgs.msg import Header

from dimtrack.errors import InputError
from dimtrack.robot.follower import LandmarkFollower, Sighting
from dimtrack.robot.ros_messages import camera_of, frame_of, optical_direction, topic_names

QUEUE = 10  # messages that a publisher keeps
STALE = 1.0  # seconds without an image, after which the status says so
POLL = 0.1  # seconds between looks at signals and at that silence
# Sensor data's QoS, but of the newest image alone: a queue would only add lag.
NEWEST = QoSProfile(
    depth=1,
    reliability=qos_profile_sensor_data.reliability,
    durability=qos_profile_sensor_data.durability,
)


class Topics(NamedTuple):
    image: str
    camera_info: str
    rectified: bool


class LandmarkNode(Node):
    def __init__(self, follower: LandmarkFollower, topics: Topics) -> None:
        self._names = [landmark.name for landmark in follower.landmarks]
        stems = topic_names(self._names)
        super().__init__("dimtrack")
        self._follower, self._rectified = follower, topics.rectified
        self._directions, self._positions = (
            [self.create_publisher(kind, f"~/{stem}/{leaf}", QUEUE) for stem in stems]
            for kind, leaf in ((Vector3Stamped, "direction"), (PointStamped, "position"))
        )
        self._status = self.create_publisher(DiagnosticArray, "~/status", QUEUE)
        self._images = self.create_subscription(Image, topics.image, self._on_image, NEWEST)
        self._no_camera = ""  # why there is none
        if follower.camera is None:
            info = self.create_subscription(CameraInfo, topics.camera_info, self._on_info, NEWEST)
            self._no_camera = f"no CameraInfo on {info.topic_name}, and no --camera or --fov"
        self._heard, self._problem = time.monotonic(), ""

    def report_silence(self) -> None:
        """A camera that has stopped must not look like a landmark that stands still."""
        if time.monotonic() - self._heard >= STALE:
            header = Header(stamp=self.get_clock().now().to_msg())
            self._fail(header, DiagnosticStatus.STALE, f"no image on {self._images.topic_name}")

    def _on_info(self, info: CameraInfo) -> None:
        try:
            self._follower.camera = camera_of(info, self._rectified)
        except InputError as error:
            self._follower.camera, self._no_camera = None, f"unusable CameraInfo: {error}"

    def _on_image(self, image: Image) -> None:
        header = image.header
        try:
            if self._follower.camera is None:
                raise InputError(self._no_camera)
            seconds = header.stamp.sec + header.stamp.nanosec / 1e9
            seen = {one.id: one for one in self._follower.update(frame_of(image), time=seconds)}
        except InputError as error:
            self._fail(header, DiagnosticStatus.ERROR, str(error))
            return
        for sighting in seen.values():
            self._publish(header, sighting)
        statuses = [_status(name, seen.get(id)) for id, name in enumerate(self._names)]
        self._status.publish(DiagnosticArray(header=header, status=statuses))
        self._heard, self._problem = time.monotonic(), ""

    def _publish(self, header: Header, sighting: Sighting) -> None:
        if sighting.bearing_rad is None or sighting.elevation_rad is None:
            return
        x, y, z = optical_direction(sighting.bearing_rad, sighting.elevation_rad)
        direction = Vector3Stamped(header=header, vector=Vector3(x=x, y=y, z=z))
        self._directions[sighting.id].publish(direction)
        if far := sighting.range_m:
            point = Point(x=x * far, y=y * far, z=z * far)
            self._positions[sighting.id].publish(PointStamped(header=header, point=point))

    def _fail(self, header: Header, level: bytes, problem: str) -> None:
        if problem != self._problem:
            self.get_logger().warning(problem)
        statuses = [DiagnosticStatus(level=level, name=n, message=problem) for n in self._names]
        self._status.publish(DiagnosticArray(header=header, status=statuses))
        self._heard, self._problem = time.monotonic(), problem


def _status(name: str, sighting: Sighting | None) -> DiagnosticStatus:
    if sighting is None:
        return DiagnosticStatus(level=DiagnosticStatus.WARN, name=name, message="not in view")
    numbers = sighting.box._asdict() | {
        key: getattr(sighting, key)
        for key in ("confidence", "bearing_rad", "elevation_rad", "range_m")
    }
    values = [KeyValue(key=key, value=f"{n:.6g}") for key, n in numbers.items() if n is not None]
    return DiagnosticStatus(level=DiagnosticStatus.OK, name=name, message="tracking", values=values)


def spin(
    follower: LandmarkFollower, topics: Topics, ros_args: list[str], stop: threading.Event
) -> None:
    """Run the node until `stop` is set."""
    try:
        words = ["dimtrack", "--ros-args", *ros_args]
        rclpy.init(args=words, signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise InputError(f"ROS cannot start: {error}") from None
    try:
        node, executor = LandmarkNode(follower, topics), SingleThreadedExecutor()
        executor.add_node(node)
        while not stop.is_set():
            executor.spin_once(POLL)
            node.report_silence()
        node.destroy_node()
    except InvalidTopicNameException as error:
        raise InputError(" ".join(str(error).replace("^", "").split())) from None
    finally:
        rclpy.shutdown()
