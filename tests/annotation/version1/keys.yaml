version: 1
objects:
  - id: 0
    label: tile
    keyframes:
      0: [4, 4, 10, 10]
