"""A ROS 2 node with a radar that sees two still targets. It sets a pose as RViz does, and prints
the markers that come back."""

import json
import struct

import rclpy
from geometry_msgs.msg import PoseWithCovarianceStamped
from sensor_msgs.msg import PointCloud2, PointField
from visualization_msgs.msg import MarkerArray

rclpy.init()
node, drawn = rclpy.create_node("radar"), [MarkerArray()]
radar = node.create_publisher(PointCloud2, "/radar", 10)
rviz = node.create_publisher(PoseWithCovarianceStamped, "/initialpose", 10)
node.create_subscription(MarkerArray, "/tracker/fish/markers", drawn.append, 1)

cloud = PointCloud2(height=1, width=2, point_step=20, row_step=40)
cloud.fields = [
    PointField(name=name, offset=offset, datatype=PointField.FLOAT32, count=1)
    for name, offset in (("x", 0), ("y", 4), ("z", 8), ("doppler", 16))
]
cloud.data = struct.pack("<" + "3f4xf" * 2, 5, 1, 0, 0, 9, -2, 0, 0)
start = PoseWithCovarianceStamped()
pose = start.pose.pose
pose.position.x, pose.position.y = 3.0, 4.0
pose.orientation.z = pose.orientation.w = 0.5**0.5
start.pose.covariance[[0, 7, 35]] = 0.25

while len(drawn) < 10 or len(drawn[-1].markers) < 5:
    cloud.header.stamp = start.header.stamp = node.get_clock().now().to_msg()
    radar.publish(cloud)
    rviz.publish(start)
    rclpy.spin_once(node, timeout_sec=0.1)
markers = drawn[-1].markers
print(json.dumps([(m.ns, m.text, (m.pose.position.x, m.pose.position.y)) for m in markers]))
