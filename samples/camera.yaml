# The simulated robot's camera, in the format of ROS's camera_calibration.
image_width: 640
image_height: 480
camera_name: simulated
camera_matrix:
  rows: 3
  cols: 3
  data: [480.0, 0.0, 326.5, 0.0, 480.0, 235.0, 0.0, 0.0, 1.0]
distortion_model: plumb_bob
distortion_coefficients:
  rows: 1
  cols: 5
  data: [-0.18, 0.05, 0.001, -0.0005, 0.0]
