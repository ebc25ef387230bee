# Keyframes for reef.mp4. Frames and pixels count from 0, and a box is x, y, width, height.
version: 1
objects:
  - label: leader
    keyframes:
      0: [228, 100, 66, 39]
      150: [234, 92, 62, 37]
      299: [400, 119, 65, 39]
  - label: follower
    keyframes:
      100: [290, 75, 69, 41]
      250: [432, 56, 58, 35]
