"""A ROS 2 node that plays messages at their pace, and counts the odometry that comes back."""

import json
import pickle
import sys
import threading
import time
from pathlib import Path

import rclpy
from geometry_msgs.msg import PoseArray
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import Imu, NavSatFix

messages, speed = pickle.loads(Path(sys.argv[1]).read_bytes()), float(sys.argv[2])
kinds = {kind.__name__: kind for kind in (Imu, NavSatFix, Odometry)}
rclpy.init()
node, received, poses = rclpy.create_node("robot"), [], []
topics = {topic: kinds[kind] for _, topic, kind, _ in messages}
publishers = {topic: node.create_publisher(kind, topic, 2000) for topic, kind in topics.items()}
node.create_subscription(Odometry, "/tracker/robot/odometry", received.append, 20_000, raw=True)
node.create_subscription(PoseArray, "/tracker/robot/poses", poses.append, 1)
while not all(publisher.get_subscription_count() for publisher in publishers.values()):
    rclpy.spin_once(node, timeout_sec=0.1)

began = time.monotonic() + 2  # a subscription is known here before it knows its publisher
for t, topic, _, data in messages:
    while (wait := began + (t - messages[0][0]) / speed - time.monotonic()) > 0:
        rclpy.spin_once(node, timeout_sec=wait)
    publishers[topic].publish(data)
print("played", flush=True)
expected, quiet = [], 0.0
threading.Thread(target=lambda: expected.append(int(input()))).start()
while not expected or time.monotonic() < quiet:
    before = len(received)
    rclpy.spin_once(node, timeout_sec=0.1)
    if not expected or len(received) > before:
        quiet = time.monotonic() + (1 if expected and len(received) >= expected[0] else 5)

last = deserialize_message(received[-1], Odometry)
said = {
    "count": len(received),
    "place": [last.pose.pose.position.x, last.pose.pose.position.y],
    "variance": last.pose.covariance[0],
    "poses": len(poses[-1].poses),
    "middleware": rclpy.get_rmw_implementation_identifier(),
}
print(json.dumps(said), flush=True)
