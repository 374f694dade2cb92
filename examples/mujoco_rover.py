"""Steer a MuJoCo rover round a square, knowing only what the tracker says.

    pip install mujoco
    tracker serve examples/mujoco_rover.toml
    python examples/mujoco_rover.py [CONTROL_ENDPOINT]

Its simulated IMU reports at each step of the physics, 1,000 times a second. Each message waits for
its answer, so every run is the same. The tracker is told neither the start nor the heading.
"""

import math
import sys

import mujoco
import numpy as np

from tracker import Lockstep, TrackerError

ROVER = """
<mujoco>
  <option timestep="0.001" integrator="implicitfast"/>
  <default>
    <joint axis="0 1 0" armature="0.01"/>
    <velocity kv="0.5" forcerange="-1 1"/>
  </default>
  <worldbody>
    <geom type="plane" size="0 0 1" condim="1"/>
    <body name="rover" pos="0 0 0.1" euler="0 0 130">
      <freejoint/>
      <geom type="box" pos="-0.1 0 0" size="0.2 0.12 0.03" mass="4"/>
      <geom type="sphere" pos="-0.25 0 -0.06" size="0.04" condim="1"/>
      <site name="imu"/>
      <site name="antenna" pos="-0.1 0 0.3"/>
      <body pos="0 0.25 0"><joint name="left"/><geom size="0.1" mass="0.5"/></body>
      <body pos="0 -0.25 0"><joint name="right"/><geom size="0.1" mass="0.5"/></body>
    </body>
  </worldbody>
  <actuator><velocity joint="left"/><velocity joint="right"/></actuator>
  <sensor><accelerometer site="imu"/><gyro site="imu"/></sensor>
</mujoco>
"""
WHEEL, HALF_TRACK = 0.1, 0.25  # m
CORNERS = [(3.0, 0.0), (3.0, 3.0), (0.0, 3.0), (0.0, 0.0)]
ARRIVED = 0.15  # m from a corner
SURE = 0.2  # rad of standard deviation
IMU = [f"{part}_{axis}" for part in ("accel", "gyro") for axis in "xyz"]
BIAS = np.array([0.03, -0.02, 0.04, 0.002, -0.001, 0.003])
NOISE = np.repeat([0.1, 0.01], 3)
STEPS = 60_000


def steer(estimate, corner):
    """The speed and turn rate that lead to a corner, or None there."""
    if estimate["var_heading"][0] > SURE**2:
        return 0.8 * (estimate["t"] > 1), 0.0  # setting off shows the heading
    x, y, heading = (estimate[column][0] for column in ("x", "y", "heading"))
    if (distance := math.dist(corner, (x, y))) < ARRIVED:
        return None
    off_course = math.remainder(math.atan2(corner[1] - y, corner[0] - x) - heading, math.tau)
    speed = min(1.0, 0.2 + distance) * max(0.0, math.cos(off_course))
    return speed, max(-1.5, min(1.5, 3 * off_course))


def drive(service):
    model = mujoco.MjModel.from_xml_string(ROVER)
    data, random, corners = mujoco.MjData(model), np.random.default_rng(0), [*CORNERS]
    service.reset()
    for step in range(STEPS):
        mujoco.mj_step(model, data)  # its sensors tell of the moment before the step
        t = step / 1000
        if step % 100 == 0:
            fix = random.normal(data.site("antenna").xpos, (0.05, 0.05, 0.1)).tolist()
            service.step("gnss", {"t": t} | {k: [v] for k, v in zip("xyz", fix, strict=True)})
        read = random.normal(data.sensordata + BIAS, NOISE).tolist()
        message = {"t": t} | {k: [v] for k, v in zip(IMU, read, strict=True)}
        command = steer(service.step("imu", message)["rover"], corners[0])
        if command is None:
            x, y, _ = data.site("imu").xpos.tolist()
            print(f"reached {corners.pop(0)} at {t} s; truly at ({x!r}, {y!r})")
            if not corners:
                return
        else:
            speed, turn_rate = command
            data.ctrl = (speed + np.array([-1, 1]) * HALF_TRACK * turn_rate) / WHEEL
    sys.exit("did not get round the square")


if __name__ == "__main__":
    try:
        with Lockstep(*sys.argv[1:2]) as lockstep:
            drive(lockstep)
    except TrackerError as error:
        sys.exit(f"error: {error}")
