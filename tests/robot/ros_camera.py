"""A camera driver for test_ros_node: it starts the node, sends images, and prints the answers.

It runs as a script, under a Python that has ROS 2, in a network namespace with only loopback.
"""

import json
import signal
import socket
import subprocess
import sys
import time

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PointStamped, Vector3Stamped
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import CameraInfo, Image

PATIENCE = 120  # seconds; reached only by a test that fails


class Driver:
    def __init__(self, dimtrack):
        self.dimtrack, self.node = dimtrack, rclpy.create_node("camera", namespace="rover")
        self.images = self.node.create_publisher(Image, "front/image", qos_profile_sensor_data)
        self.infos = self.node.create_publisher(
            CameraInfo, "front/camera_info", qos_profile_sensor_data
        )
        self.heard, self.sent = {}, 0
        for kind, topic in (
            (Vector3Stamped, "dock/direction"),
            (PointStamped, "dock/position"),
            (DiagnosticArray, "status"),
        ):
            self.listen(kind, topic)

    def listen(self, kind, topic):
        def keep(message):
            stamp = message.header.stamp
            key = stamp.sec if stamp.nanosec == 7 and message.header.frame_id == "lens" else None
            self.heard.setdefault(key, {})[topic] = message

        self.node.create_subscription(kind, f"dimtrack/{topic}", keep, 10)

    def until(self, condition, send=lambda: None):
        deadline = time.monotonic() + PATIENCE
        while not (value := condition()):
            assert self.dimtrack.poll() is None and time.monotonic() < deadline, self.heard
            send()
            pause = time.monotonic() + 0.2
            while (left := pause - time.monotonic()) > 0:
                rclpy.spin_once(self.node, timeout_sec=left)
        return value

    def show(self, frame, info, wanted, encoding="rgb8"):
        """Send a frame again and again, until all that answers one sending satisfies `wanted`."""
        first, (height, width, _) = self.sent + 1, frame.shape
        image = Image(height=height, width=width, encoding=encoding, step=3 * width)
        image.data.frombytes(frame[:, :, ::-1].tobytes())
        image.header.frame_id, image.header.stamp.nanosec = "lens", 7

        def send():
            image.header.stamp.sec = self.sent = self.sent + 1
            if info:
                self.infos.publish(info)
            self.images.publish(image)

        def answered():
            answers = (self.heard.get(key, {}) for key in range(first, self.sent + 1))
            return next((plain(a) for a in answers if "status" in a and wanted(plain(a))), None)

        return self.until(answered, send)


def plain(answer):
    (status,) = answer["status"].status
    result = {"level": ord(status.level), "name": status.name, "message": status.message}
    result["values"] = {pair.key: float(pair.value) for pair in status.values}
    for topic, field in (("direction", "vector"), ("position", "point")):
        if message := answer.get(f"dock/{topic}"):
            result[topic] = [getattr(getattr(message, field), axis) for axis in "xyz"]
    return result


def main(landmark, data):
    assert [name for _, name in socket.if_nameindex()] == ["lo"]
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    command = [sys.executable, "-m", "dimtrack", "ros", "--landmark", landmark]
    dimtrack = subprocess.Popen(
        [*command, "--image", "front/image", "--ros-args", "-r", "__ns:=/rover"], stdout=sys.stderr
    )
    try:
        rclpy.init()
        driver, data = Driver(dimtrack), np.load(data)
        left, right, empty = data["frames"]
        info = CameraInfo(height=len(left), width=len(left[0]), distortion_model="plumb_bob")
        info.k, info.d = data["k"].ravel(), [0.0] * 5
        report = {"uncalibrated": driver.show(left, None, lambda answer: True)}
        for name, frame in (("left", left), ("right", right)):
            report[name] = driver.show(frame, info, lambda a: "direction" in a and "position" in a)
        report["empty"] = driver.show(empty, info, lambda answer: True)
        report["depth"] = driver.show(empty, info, lambda answer: True, "32FC1")
        driver.heard.clear()
        report["silent"] = plain(driver.until(lambda: driver.heard.get(None)))
        dimtrack.send_signal(signal.SIGINT)
        print(json.dumps(report | {"exit": dimtrack.wait(PATIENCE)}))
    finally:
        dimtrack.kill()


if __name__ == "__main__":
    main(*sys.argv[1:])
