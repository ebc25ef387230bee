"""The real node and a second process, in a network namespace that has only loopback."""

import importlib.util
import json
import math
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.robot.scenes import scene, sign, taught

ISOLATED = "unshare", "--map-root-user", "--net"
K = np.array([[300, 0, 159.5], [0, 300, 119.5], [0, 0, 1]], float)
BOXES = {"left": (30, 40, 64, 48), "right": (210, 160, 48, 36)}


@pytest.fixture
def run_with_ros(tmp_path):
    python = os.environ.get("DIMTRACK_ROS_PYTHON")
    if not (python or importlib.util.find_spec("rclpy")):
        pytest.skip("set DIMTRACK_ROS_PYTHON to a Python that has dimtrack[ros]")
    if not all(map(shutil.which, ("unshare", "ip"))) or subprocess.call([*ISOLATED, "true"]):
        pytest.skip("needs unshare, ip and the right to make a network namespace")
    ignored = "ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"
    env = {name: value for name, value in os.environ.items() if name not in ignored}
    env |= {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_LOCALHOST_ONLY": "1"}
    env["ROS_HOME"] = str(tmp_path)
    taught().save(tmp_path / "dock.landmark")

    def run(*words):
        command = [*ISOLATED, python or sys.executable, *words]
        return subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)

    return run


def test_a_second_process_sends_images_and_receives_the_right_bearings(run_with_ros, tmp_path):
    frames = [*(scene((sign("XH"), box)) for box in BOXES.values()), scene()]
    np.savez(tmp_path / "camera.npz", frames=frames, k=K)
    done = run_with_ros(Path(__file__).with_name("ros_camera.py"), "dock.landmark", "camera.npz")
    assert done.returncode == 0, done.stderr
    report = json.loads(done.stdout.splitlines()[-1])

    for name, (x, y, w, h) in BOXES.items():
        ray, answer = np.array([x + w / 2 - 160, y + h / 2 - 120, 300]), report[name]
        assert (answer["level"], answer["name"], answer["message"]) == (0, "dock", "tracking")
        assert answer["direction"] == pytest.approx(ray / np.linalg.norm(ray), abs=0.004)
        assert answer["position"] == pytest.approx(ray * 0.4 / w, rel=0.08)
        bearing = answer["values"]["bearing_rad"]
        assert bearing == pytest.approx(math.atan2(-ray[0], 300), abs=0.004)
    assert report["empty"] == {"level": 1, "name": "dock", "message": "not in view", "values": {}}
    for name, level, cause in (
        ("uncalibrated", 2, "no CameraInfo on /rover/front/camera_info"),
        ("depth", 2, "32FC1"),
        ("silent", 3, "no image on /rover/front/image"),
    ):
        assert report[name]["level"] == level
        assert cause in report[name]["message"]
    assert report["exit"] == 0
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("flags", "cause"), [(["--image", "a b"], "topic name"), (["--ros-args", "-r"], "cannot start")]
)
def test_what_ros_refuses_is_one_line(run_with_ros, flags, cause):
    done = run_with_ros("-m", "dimtrack", "ros", "--landmark", "dock.landmark", *flags)
    assert done.returncode == 1
    assert cause in done.stderr.splitlines()[-1]
    assert "Traceback" not in done.stderr
